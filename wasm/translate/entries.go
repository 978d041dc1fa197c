package translate

import (
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

const wasiModule = "wasi_snapshot_preview1"

// systemCall is a function of runtime/wasi.c. Each parameter is an i32 (i) or an i64 (I).
type systemCall struct{ name, params string }

var systemCalls = []systemCall{
	{"args_get", "ii"}, {"args_sizes_get", "ii"}, {"environ_get", "ii"}, {"environ_sizes_get", "ii"},
	{"clock_res_get", "ii"}, {"clock_time_get", "iIi"}, {"poll_oneoff", "iiii"}, {"sched_yield", ""},
	{"random_get", "ii"}, {"proc_exit", "i"},
	{"fd_read", "iiii"}, {"fd_write", "iiii"}, {"fd_close", "i"}, {"fd_seek", "iIii"}, {"fd_tell", "ii"},
	{"fd_fdstat_get", "ii"}, {"fd_fdstat_set_flags", "ii"}, {"fd_filestat_get", "ii"},
	{"fd_prestat_get", "ii"}, {"fd_prestat_dir_name", "iii"},
}

func (c systemCall) signature() *module.Type {
	t := &module.Type{}
	for _, param := range c.params {
		t.Params = append(t.Params, module.Number(map[rune]module.Kind{'i': module.I32, 'I': module.I64}[param]))
	}
	if c.name != "proc_exit" {
		t.Results = []module.Value{i32}
	}
	return t
}

// importSystemCall wraps a WASI function, which works on the memory that the module exports as "memory".
func (in *Instance) importSystemCall(m *module.Module, wanted module.Import, memory uint32) Extern {
	index := slices.IndexFunc(systemCalls, func(c systemCall) bool { return c.name == wanted.Name })
	if wanted.Module != wasiModule || wanted.Space != module.Functions || index < 0 {
		module.Refuse(module.Unlinkable, "unknown import: the %v %.100q of %.100q; a module may import only the functions of %s "+
			"for arguments, the environment, clocks, sleep, randomness, the standard streams and exit",
			wanted.Space, wanted.Name, wanted.Module, wasiModule)
	}
	f := m.Functions[wanted.Index]
	if signature := systemCalls[index].signature().Signature(); f.Type.Signature() != signature {
		module.Refuse(module.Unlinkable, "incompatible import type: %s is %s, not %.200s", wanted.Name, signature, f.Type.Signature())
	}
	for i := range f.Type.Params {
		f.Code = append(f.Code, instruction{Op: module.LocalGet, A: uint32(i)})
	}
	f.Code = append(f.Code, instruction{Op: opSystem, A: uint32(index), B: memory, Type: f.Type}, instruction{Op: module.End})
	return in.newFunction(f)
}

// Command reads a WASI command, and returns the program that runs it. The error is a [*module.Error].
func Command(binary []byte) (p *Program, err error) {
	defer module.Recover(&err)
	p = &Program{}
	m, err := p.Types.Decode(binary)
	if err != nil {
		return nil, err
	}
	var memory uint32
	for _, export := range m.Exports {
		if export.Name == "memory" && export.Space == module.Memories {
			memory = export.Index
		}
	}
	in := p.instantiate(m, func(in *Instance, wanted module.Import) Extern { return in.importSystemCall(m, wanted, memory) })
	p.entries = in.start
	for _, name := range []string{"_start", "_initialize"} {
		if f, found := in.exports[name].(*function); found {
			if len(f.Type.Params)+len(f.Type.Results) > 0 {
				module.Refuse(module.Unlinkable, "the export %s has parameters or results", name)
			}
			p.entries = append(p.entries, f)
			return p, nil
		}
	}
	if m.Start < 0 {
		module.Refuse(module.Unlinkable, "there is nothing to run: the module exports no function _start, and has no start function")
	}
	return p, nil
}

func (p *Program) entry(in *Instance, code ...instruction) int {
	p.entries = append(p.entries, in.synthesise("the script", code...))
	return len(p.entries) - 1
}

// Start adds an entry for a script, which instantiates the instance, and returns its number.
func (p *Program) Start(in *Instance) int {
	var code []instruction
	for i := range in.start {
		code = append(code, instruction{Op: module.Call, A: uint32(i)})
	}
	return p.entry(&Instance{program: p, functions: in.start}, code...)
}

// Action adds an entry for a script, and returns its number and type. The entry calls a function with the
// script's arguments or reads a global, and reports the results from last to first. The type is nil for
// any other extern.
func (p *Program) Action(extern Extern) (int, *module.Type) {
	in := &Instance{program: p}
	var code []instruction
	var signature *module.Type
	switch extern := extern.(type) {
	case *function:
		in.functions, signature = []*function{extern}, extern.Type
		for _, param := range signature.Params {
			code = append(code, instruction{Op: opArgument, More: &module.More{Cast: param}})
		}
		code = append(code, instruction{Op: module.Call})
	case *global:
		in.globals, signature = []*global{extern}, &module.Type{Results: []module.Value{extern.Type}}
		code = append(code, instruction{Op: module.GlobalGet})
	default:
		return 0, nil
	}
	return p.entry(in, append(code, slices.Repeat([]instruction{{Op: opReport}}, len(signature.Results))...)...), signature
}
