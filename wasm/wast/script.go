// Package wast runs the test scripts of the WebAssembly specification. All the modules of a script become one
// program, which is compiled once and is then told which functions to call.
package wast

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"gcd.example/gcd.git/wasm/module"
	"gcd.example/gcd.git/wasm/translate"
)

// spectest is the module that scripts may import from.
const spectest = `(module
  (func (export "print")) (func (export "print_i32") (param i32)) (func (export "print_i64") (param i64))
  (func (export "print_f32") (param f32)) (func (export "print_f64") (param f64))
  (func (export "print_i32_f32") (param i32 f32)) (func (export "print_f64_f64") (param f64 f64))
  (global (export "global_i32") i32 (i32.const 666)) (global (export "global_i64") i64 (i64.const 666))
  (global (export "global_f32") f32 (f32.const 666.6)) (global (export "global_f64") f64 (f64.const 666.6))
  (table (export "table") 10 20 funcref) (memory (export "memory") 1 2))
  (register "spectest")`

// Report counts the assertions of a script.
type Report struct {
	Passed   int
	Skipped  []string // those about the text format, or that need a feature which the translator lacks
	Failures []string // of any command
}

// step is a line of input for the program, and a test of its line of output.
type step struct {
	command *node
	input   string
	check   func(output string) error
}

// outcome is what a name stands for, or why it does not.
type outcome[T any] struct {
	value T
	err   error
}

type action struct {
	entry     int
	signature *module.Type
}

// script turns commands into a program and its steps.
type script struct {
	Report
	program     translate.Program
	steps       []step
	command     *node
	binaries    map[*node]Assembled
	definitions map[string]outcome[*module.Module] // the latest is also under ""
	instances   map[string]outcome[*translate.Instance]
	registered  map[string]outcome[*translate.Instance]
	actions     map[translate.Extern]action
}

var (
	errText    = errors.New("it is about the text format")
	errPending = errors.New("a step will tell")
)

func problem(err error) module.Problem {
	if refusal, ok := errors.AsType[*module.Error](err); ok {
		return refusal.Problem
	}
	return ""
}

func (r *Report) count(command *node, err error) {
	assertion := strings.HasPrefix(command.head(), "assert_")
	switch note := fmt.Sprintf("%d: %s: %v", command.line, command.head(), err); {
	case err == nil && assertion:
		r.Passed++
	case err == nil || errors.Is(err, errPending):
	case errors.Is(err, errText) || problem(err) == module.Unsupported:
		if assertion {
			r.Skipped = append(r.Skipped, note)
		}
	default:
		r.Failures = append(r.Failures, note)
	}
}

// header splits a module's form into its name, its keyword and the rest.
func header(form *node) (name, keyword string, rest []*node) {
	rest = form.items[1:]
	takes := func(wanted func(string) bool) (text string) {
		if len(rest) > 0 && !rest[0].isString && wanted(rest[0].text) {
			text, rest = rest[0].text, rest[1:]
		}
		return text
	}
	takes(func(text string) bool { return text == "definition" })
	name = takes(func(text string) bool { return strings.HasPrefix(text, "$") })
	keyword = takes(func(text string) bool { return text == "binary" || text == "quote" || text == "instance" })
	return name, keyword, rest
}

// assemble finds the binary of each module in the commands.
func (s *script) assemble(assembler Assembler, commands []*node) error {
	var forms []*node
	var texts []string
	for _, form := range commands {
		if form.head() != "module" {
			form = form.item(1)
		}
		if form.head() != "module" {
			continue
		}
		var text strings.Builder
		_, keyword, rest := header(form)
		for _, item := range rest {
			if keyword == "" {
				item.write(&text)
			} else {
				text.WriteString(item.text)
			}
		}
		switch source := text.String(); {
		case keyword == "binary":
			s.binaries[form] = Assembled{Binary: []byte(source)}
		case keyword == "quote" && strings.HasPrefix(source, "(module"):
			forms, texts = append(forms, form), append(texts, source)
		case keyword != "instance":
			forms, texts = append(forms, form), append(texts, "(module "+source+"\n)")
		}
	}
	modules, err := assembler.Assemble(texts...)
	for i, assembled := range modules {
		s.binaries[forms[i]] = assembled
	}
	return err
}

func (s *script) decode(form *node) (*module.Module, error) {
	assembled, found := s.binaries[form]
	if !found || assembled.Error != "" {
		return nil, fmt.Errorf("cannot assemble the module: %s", assembled.Error)
	}
	return s.program.Types.Decode(assembled.Binary)
}

func lookUp[T any](names map[string]outcome[T], name string) (T, error) {
	found, known := names[name]
	if !known {
		found.err = fmt.Errorf("there is no module %q", name)
	}
	return found.value, found.err
}

// instantiate links a module, and adds the step that starts it.
func (s *script) instantiate(m *module.Module, err error, check func(string) error) (*translate.Instance, error) {
	if err != nil {
		return nil, err
	}
	for _, wanted := range m.Imports {
		if err := s.registered[wanted.Module].err; err != nil {
			return nil, err
		}
	}
	instance, err := s.program.Instantiate(m, func(wanted module.Import) translate.Extern {
		if from := s.registered[wanted.Module].value; from != nil {
			return from.Export(wanted.Name)
		}
		return nil
	})
	if err == nil {
		s.steps = append(s.steps, step{s.command, fmt.Sprint(s.program.Start(instance)), check})
	}
	return instance, err
}

func succeeds(output string) error {
	if strings.HasPrefix(output, "trap ") {
		return errors.New(output)
	}
	return nil
}

// traps accepts a reason that starts with the expected words, or that lacks only a number after them.
func traps(expected string) func(string) error {
	return func(output string) error {
		if !strings.HasPrefix(output, "trap "+strings.TrimRight(expected, " 0123456789")) {
			return fmt.Errorf("expected the trap %q, got %q", expected, output)
		}
		return nil
	}
}

func (s *script) module(form *node) error {
	name, keyword, rest := header(form)
	var m *module.Module
	var err error
	if keyword == "instance" {
		names := &node{items: rest}
		name = names.item(0).text
		m, err = lookUp(s.definitions, names.item(1).text)
	} else {
		m, err = s.decode(form)
		s.definitions[name], s.definitions[""] = outcome[*module.Module]{m, err}, outcome[*module.Module]{m, err}
	}
	if form.item(1).text != "definition" {
		var made outcome[*translate.Instance]
		made.value, made.err = s.instantiate(m, err, succeeds)
		s.instances[name], s.instances[""], err = made, made, made.err
	}
	return err
}

// act adds the step for an invoke or a get. check is also given the types of the results.
func (s *script) act(form *node, check func(output string, types []module.Value) error) error {
	rest, name := &node{items: form.items[min(1, len(form.items)):]}, ""
	if !rest.item(0).isString && len(rest.items) > 0 {
		name, rest.items = rest.items[0].text, rest.items[1:]
	}
	instance, err := lookUp(s.instances, name)
	if err != nil {
		return err
	}
	extern := instance.Export(rest.item(0).text)
	a, known := s.actions[extern]
	if !known {
		a.entry, a.signature = s.program.Action(extern)
		s.actions[extern] = a
	}
	if a.signature == nil || len(rest.items) == 0 || !slices.EqualFunc(rest.items[1:], a.signature.Params, fits) {
		return fmt.Errorf("there is no export %q with those parameters", rest.item(0).text)
	}
	input := fmt.Sprint(a.entry)
	for _, argument := range rest.items[1:] {
		text, err := word(argument)
		if err != nil {
			return err
		}
		input += " " + text
	}
	s.steps = append(s.steps, step{s.command, input, func(output string) error { return check(output, a.signature.Results) }})
	return errPending
}

func returns(patterns []*node) func(string, []module.Value) error {
	return func(output string, types []module.Value) error {
		results := strings.Fields(output)
		slices.Reverse(results)
		agree := succeeds(output) == nil && len(patterns) == len(types) && len(results) == len(types)
		for i := 0; agree && i < len(types); i++ {
			agree = matches(results[i], types[i], patterns[i])
		}
		if !agree {
			var expected strings.Builder
			(&node{items: patterns}).write(&expected)
			return fmt.Errorf("expected %s, got %q", &expected, output)
		}
		return nil
	}
}

// refuses checks that a module is malformed or invalid. One pass finds both kinds of fault, so either will do.
func (s *script) refuses(form *node) error {
	if _, keyword, _ := header(form); keyword == "quote" && s.command.head() == "assert_malformed" {
		return errText
	}
	switch _, err := s.decode(form); {
	case err == nil:
		return fmt.Errorf("the module was accepted, in spite of %q", s.command.item(2).text)
	case problem(err) == module.Malformed || problem(err) == module.Invalid:
		return nil
	default:
		return err
	}
}

// fails checks that a module cannot be linked, or that it or an action traps.
func (s *script) fails(subject *node, expected string) error {
	if subject.head() != "module" {
		return s.act(subject, func(output string, _ []module.Value) error { return traps(expected)(output) })
	}
	m, err := s.decode(subject)
	if _, err = s.instantiate(m, err, traps(expected)); err == nil {
		return errPending
	}
	if problem(err) == module.Unlinkable && strings.Contains(err.Error(), expected) {
		return nil
	}
	return err
}

func (s *script) do(command *node) error {
	s.command = command
	switch subject := command.item(1); command.head() {
	case "module":
		return s.module(command)
	case "register":
		instance, err := lookUp(s.instances, command.item(2).text)
		s.registered[subject.text] = outcome[*translate.Instance]{instance, err}
		return err
	case "invoke", "get":
		return s.act(command, func(output string, _ []module.Value) error { return succeeds(output) })
	case "assert_return":
		return s.act(subject, returns(command.items[min(2, len(command.items)):]))
	case "assert_trap", "assert_exhaustion", "assert_unlinkable":
		return s.fails(subject, command.item(2).text)
	case "assert_exception":
		return s.fails(subject, "uncaught exception")
	case "assert_malformed", "assert_invalid":
		if subject.head() == "module" {
			return s.refuses(subject)
		}
	}
	return errors.New("unknown command")
}
