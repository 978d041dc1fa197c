package translate

import (
	"fmt"

	"gcd.example/gcd.git/wasm/module"
)

// Program is a set of instances, and the entries by which the runtime calls them. Its zero value is ready.
type Program struct {
	// Types must decode every module of the program.
	Types module.Registry

	functions []*function
	entries   []*function
	statics   []*static
	tags      []*tag
	memories  []*memory
	data      [][]byte
	roots     int // for globals, tables and element segments
	numbers   int // globals that are no references
}

// Instance is a module whose imports are resolved.
type Instance struct {
	program   *Program
	exports   map[string]Extern
	functions []*function
	tables    []*table
	memories  []*memory
	globals   []*global
	tags      []*tag
	constants []operandConstant // for opConstant
	elements  int               // the root of the first segment
	data      int               // the number of the first segment
	start     []*function
}

// Extern is something that an instance exports or imports.
type Extern interface{ space() module.Space }

type function struct {
	module.Function
	id       int
	instance *Instance
	object   *static // what a reference to it points at
	survey   *survey
	graph    *graph // once it is built
	reached  bool
	effects
}

type table struct {
	module.Table
	root int
}

type memory struct {
	module.Limits
	number int
}

type global struct {
	module.Global
	known *constant
	place int // among the roots or the numbers
}

// A tag's exceptions are structs: the site that threw, and then the tag's parameters. As no field is wider
// than the site, it is at offset 0, where the runtime reads it.
type tag struct{ signature, exception *module.Type }

func (*function) space() module.Space { return module.Functions }
func (*table) space() module.Space    { return module.Tables }
func (*memory) space() module.Space   { return module.Memories }
func (*global) space() module.Space   { return module.Globals }
func (*tag) space() module.Space      { return module.Tags }

// Export returns what the instance exports under a name, or nil.
func (in *Instance) Export(name string) Extern { return in.exports[name] }

// Instantiate adds an instance. resolve gives an import, or nil. The error is a [*module.Error].
func (p *Program) Instantiate(m *module.Module, resolve func(module.Import) Extern) (_ *Instance, err error) {
	defer module.Recover(&err)
	return p.instantiate(m, func(_ *Instance, wanted module.Import) Extern { return resolve(wanted) }), nil
}

func (p *Program) instantiate(m *module.Module, resolve func(*Instance, module.Import) Extern) *Instance {
	in := &Instance{program: p, exports: map[string]Extern{}}
	init := initialiser{Instance: in, module: m}
	for _, wanted := range m.Imports {
		given := resolve(in, wanted)
		if given == nil {
			module.Refuse(module.Unlinkable, "unknown import: the %v %.100q of %.100q", wanted.Space, wanted.Name, wanted.Module)
		}
		if given.space() != wanted.Space || !init.accept(wanted, given) {
			module.Refuse(module.Unlinkable, "incompatible import type: the %v %.100q of %.100q", wanted.Space, wanted.Name, wanted.Module)
		}
	}
	for _, f := range m.Functions[len(in.functions):] {
		if f.Name == "" {
			f.Name = fmt.Sprint("function ", len(in.functions))
		}
		in.functions = append(in.functions, in.newFunction(f))
	}
	for i, f := range in.functions {
		if m.Functions[i].Referenced && f.object == nil {
			f.object = p.newStatic(&static{typ: f.Type, function: f})
		}
	}
	for _, signature := range m.Tags[len(in.tags):] {
		in.tags = append(in.tags, p.newTag(signature))
	}
	init.run()
	for _, export := range m.Exports {
		in.exports[export.Name] = in.extern(export.Space, export.Index)
	}
	return in
}

func (in *Instance) extern(space module.Space, index uint32) Extern {
	switch space {
	case module.Functions:
		return in.functions[index]
	case module.Tables:
		return in.tables[index]
	case module.Memories:
		return in.memories[index]
	case module.Globals:
		return in.globals[index]
	}
	return in.tags[index]
}

func (in *Instance) newFunction(f module.Function) *function {
	p := in.program
	made := &function{Function: f, id: len(p.functions), instance: in}
	made.targets, p.functions = []*function{made}, append(p.functions, made)
	return made
}

func (p *Program) newTag(signature *module.Type) *tag {
	exception := &module.Type{Name: "exception", Form: module.Struct, Super: module.Exn, Fields: []module.Field{{Type: i64}}}
	for _, param := range signature.Params {
		exception.Fields = append(exception.Fields, module.Field{Type: param})
	}
	p.tags = append(p.tags, &tag{signature, exception})
	return p.tags[len(p.tags)-1]
}

// accept takes an import if its type fits. A table or memory may have grown, so its size is left to run time.
func (init *initialiser) accept(wanted module.Import, given Extern) bool {
	fits := func(have, want module.Limits, size module.Op) bool {
		if have.Min < want.Min {
			init.add(instruction{Op: size, A: wanted.Index}, i32Const(want.Min), instruction{Op: i32LessUnsigned}, trapIf(trapImport))
		}
		return want.Min <= have.Max && (!want.Bounded || have.Bounded && have.Max <= want.Max)
	}
	m := init.module
	switch given := given.(type) {
	case *function:
		init.functions = append(init.functions, given)
		return given.Type.Matches(m.Functions[wanted.Index].Type)
	case *table:
		init.tables = append(init.tables, given)
		want := m.Tables[wanted.Index]
		return given.Type == want.Type && fits(given.Limits, want.Limits, module.TableSize)
	case *memory:
		init.memories = append(init.memories, given)
		return fits(given.Limits, m.Memories[wanted.Index], module.MemorySize)
	case *global:
		init.globals = append(init.globals, given)
		want := m.Globals[wanted.Index]
		return given.Mutable == want.Mutable && (given.Type == want.Type || !want.Mutable && given.Type.Matches(want.Type))
	}
	init.tags = append(init.tags, given.(*tag))
	return given.(*tag).signature == m.Tags[wanted.Index]
}
