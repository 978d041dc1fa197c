package module

import (
	"bytes"
	"fmt"
	"slices"
)

type decoder struct {
	reader
	Module
	registry  *Registry
	nextBody  int // the function whose code comes next
	dataCount int // or -1 without that section
	locals    int // of all the functions so far
	names     reader
}

// sections are in the order that a module must have them.
var sections = []struct {
	id   byte
	name string
	read func(*decoder)
}{
	{1, "type", func(d *decoder) { d.each(MaxEntries, "types", d.recursiveGroup) }},
	{2, "import", func(d *decoder) { d.each(MaxEntries, "imports", d.importEntry) }},
	{3, "function", func(d *decoder) {
		d.each(MaxEntries, "functions", func() { d.Functions = append(d.Functions, Function{Type: d.signature()}) })
	}},
	{4, "table", func(d *decoder) { d.each(MaxSegments, "tables", d.table) }},
	{5, "memory", func(d *decoder) { d.Memories = append(d.Memories, vector(d, MaxMemories, "memories", d.memoryType)...) }},
	{13, "tag", func(d *decoder) { d.Tags = append(d.Tags, vector(d, MaxEntries, "tags", d.tagType)...) }},
	{6, "global", func(d *decoder) { d.each(MaxEntries, "globals", d.global) }},
	{7, "export", (*decoder).exports},
	{8, "start", (*decoder).start},
	{9, "element", func(d *decoder) { d.Elements = vector(d, MaxSegments, "element segments", d.element) }},
	{12, "data count", func(d *decoder) { d.dataCount = int(d.u32()) }},
	{10, "code", func(d *decoder) { d.each(MaxEntries, "functions", func() { d.sized(d.body) }) }},
	{11, "data", func(d *decoder) { d.Data = vector(d, MaxSegments, "data segments", d.dataSegment) }},
}

// Decode reads and validates a module, which keeps parts of data. Its error is an [*Error].
func (r *Registry) Decode(data []byte) (_ *Module, err error) {
	defer Recover(&err)
	d := &decoder{reader: reader{data, 0, len(data), "the header"}, Module: Module{Start: -1}, registry: r, dataCount: -1}
	d.header()
	for next := 0; d.at < d.end; {
		next = d.section(next)
	}
	d.place = "the module"
	d.require(d.nextBody == len(d.Functions), Malformed, "function and code section have inconsistent lengths")
	d.require(d.dataCount < 0 || d.dataCount == len(d.Data), Malformed, "data count and data section have inconsistent lengths")
	_ = d.readNames() // a damaged custom section does not make a module invalid
	return &d.Module, nil
}

func (d *decoder) header() {
	d.limit(d.end, MaxBytes, "bytes")
	if text := bytes.TrimLeft(d.data, "\xef\xbb\xbf \t\r\n"); bytes.HasPrefix(text, []byte("(")) || bytes.HasPrefix(text, []byte(";;")) {
		Refuse(Malformed, "this looks like the text format; assemble it into a binary module first")
	}
	if !bytes.HasPrefix(d.data, []byte("\x00asm")) {
		Refuse(Malformed, "magic header not detected: this is not a WebAssembly module")
	}
	version := d.bytes(8)[4:]
	d.require(!bytes.Equal(version[2:], []byte{1, 0}), Malformed, "components are not modules; give a core module")
	d.require(bytes.Equal(version, []byte{1, 0, 0, 0}), Malformed, "unknown binary version")
}

// section reads a custom section or one of sections[next:], and returns which may follow.
func (d *decoder) section(next int) int {
	d.place = "the list of sections"
	id := d.byte()
	if id == 0 {
		d.place = "a custom section"
		d.sized(func() {
			if d.name() == "name" {
				d.names = d.reader
			}
			d.at = d.end
		})
		return next
	}
	for i, section := range sections {
		if section.id == id {
			d.place = "the " + section.name + " section"
			d.require(i >= next, Malformed, "section repeated or out of order")
			d.sized(func() { section.read(d) })
			return i + 1
		}
	}
	d.refuse(Malformed, "malformed section id %d", id)
	return 0
}

func (d *decoder) each(most int, what string, read func()) {
	for range d.count(most, what) {
		read()
	}
}

func (d *decoder) space() Space {
	space := Space(d.byte())
	d.require(space <= Tags, Malformed, "malformed import or export kind")
	return space
}

func (d *decoder) size(space Space) int {
	return [...]int{len(d.Functions), len(d.Tables), len(d.Memories), len(d.Globals), len(d.Tags)}[space]
}

func (d *decoder) indexIn(space Space) uint32 { return d.index(d.size(space), space.String()) }

func (d *decoder) importEntry() {
	entry := Import{Module: d.name(), Name: d.name(), Space: d.space()}
	entry.Index = uint32(d.size(entry.Space))
	d.Imports = append(d.Imports, entry)
	switch entry.Space {
	case Functions:
		d.Functions = append(d.Functions, Function{Name: entry.Name, Type: d.signature()})
		d.nextBody++
	case Tables:
		d.Tables = append(d.Tables, d.tableType())
	case Memories:
		d.Memories = append(d.Memories, d.memoryType())
	case Globals:
		d.Globals = append(d.Globals, d.globalType())
	case Tags:
		d.Tags = append(d.Tags, d.tagType())
	}
}

func (d *decoder) table() {
	hasInit := d.skips(0x40)
	d.require(!hasInit || d.byte() == 0, Malformed, "malformed table")
	table := d.tableType()
	d.require(hasInit || table.Type.Nullable, Invalid, "type mismatch: a table without null needs an initial value")
	if hasInit {
		table.Init = d.expression(table.Type)
	}
	d.Tables = append(d.Tables, table)
}

func (d *decoder) global() {
	global := d.globalType()
	global.Init = d.expression(global.Type)
	d.Globals = append(d.Globals, global)
}

func (d *decoder) exports() {
	taken := map[string]bool{}
	d.Exports = vector(d, MaxEntries, "exports", func() Export {
		export := Export{Name: d.name(), Space: d.space()}
		export.Index = d.indexIn(export.Space)
		if taken[export.Name] {
			d.refuse(Invalid, "duplicate export name %.100q", export.Name)
		}
		taken[export.Name] = true
		if export.Space == Functions {
			d.Functions[export.Index].Referenced = true
			d.Functions[export.Index].Name = export.Name
		}
		return export
	})
}

func (d *decoder) start() {
	d.Start = int(d.indexIn(Functions))
	t := d.Functions[d.Start].Type
	d.require(len(t.Params)+len(t.Results) == 0, Invalid, "the start function has parameters or results")
}

// target reads which table or memory an active segment is for, if it says.
func (d *decoder) target(space Space, explicit bool) uint32 {
	if explicit {
		return d.indexIn(space)
	}
	if d.size(space) == 0 {
		d.refuse(Invalid, "unknown %v 0", space)
	}
	return 0
}

func (d *decoder) element() Element {
	flags := d.u32()
	d.require(flags < 8, Malformed, "malformed elements segment kind")
	active, hasType, hasExpressions := flags&1 == 0, flags&3 != 0, flags&4 != 0
	element := Element{Type: Value{Ref, hasExpressions, Func}, Declarative: flags&3 == 3}
	if active {
		element.Table = d.target(Tables, flags&2 != 0)
		element.Offset = d.expression(Number(I32))
	}
	if hasType && hasExpressions {
		element.Type = d.reference()
	} else if hasType {
		d.require(d.byte() == 0, Malformed, "malformed element kind")
	}
	element.Items = vector(d, MaxTableSize, "elements", func() Expression {
		if hasExpressions {
			return d.expression(element.Type)
		}
		index := d.indexIn(Functions)
		d.Functions[index].Referenced = true
		return Expression{{Op: RefFunc, A: index}}
	})
	d.require(!active || element.Type.Matches(d.Tables[element.Table].Type), Invalid, "type mismatch between a segment and its table")
	return element
}

func (d *decoder) dataSegment() Data {
	var data Data
	flags := d.u32()
	d.require(flags < 3, Malformed, "malformed data segment kind")
	if flags != 1 {
		data.Memory = d.target(Memories, flags == 2)
		data.Offset = d.expression(Number(I32))
	}
	data.Bytes = d.bytes(d.u32())
	return data
}

func (d *decoder) body() {
	d.place = fmt.Sprint("function ", d.nextBody)
	d.require(d.nextBody < len(d.Functions), Malformed, "function and code section have inconsistent lengths")
	d.limit(d.end-d.at, maxFunctionBytes, "bytes of code")
	f := &d.Functions[d.nextBody]
	d.nextBody++
	count := 0
	d.each(MaxBytes, "locals", func() {
		more, typ := int(d.u32()), d.value()
		if count += more; count <= maxLocals {
			f.Locals = append(f.Locals, slices.Repeat([]Value{typ}, more)...)
		}
	})
	d.locals += count
	d.require(count>>32 == 0, Malformed, "too many locals")
	d.limit(count, maxLocals, "locals")
	d.limit(d.locals, maxLocalsInAll, "locals in all")
	f.Code = (&validator{decoder: d}).function(f.Type, f.Locals)
}

func (d *decoder) expression(result Value) Expression {
	code := (&validator{decoder: d, constant: true}).function(&Type{Results: []Value{result}}, nil)
	return code[:len(code)-1]
}

func (d *decoder) readNames() (err error) {
	defer Recover(&err)
	const functionNames, typeNames = 1, 4
	for d.reader = d.names; d.at < d.end; {
		id := d.byte()
		d.sized(func() {
			switch id {
			case functionNames:
				d.each(MaxBytes, "names", func() {
					f := &d.Functions[d.indexIn(Functions)]
					f.Name = d.name()
				})
			case typeNames:
				d.each(MaxBytes, "names", func() {
					t := d.typeAt(int64(d.u32()))
					t.Name = d.name()
				})
			}
			d.at = d.end
		})
	}
	return nil
}
