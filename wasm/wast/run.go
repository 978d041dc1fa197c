package wast

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"gcd.example/gcd.git/wasm"
	"gcd.example/gcd.git/wasm/module"
	"gcd.example/gcd.git/wasm/translate"
)

// Runner runs scripts.
type Runner struct {
	Assembler Assembler
	Compiler  *wasm.Compiler
	Translate translate.Options
	// The program runs once with each of these values of GCD_OPTIONS, and an assertion must pass in every run.
	HeapOptions []string
}

const patience = 2 * time.Minute // for the runs of one script, after which it is taken to hang

// fields are what a script that is one module without its keyword may start with.
var fields = strings.Fields("type rec import func table memory tag global export start elem data")

// Run runs the text of a script. The error is for what keeps it from running at all.
func (r *Runner) Run(ctx context.Context, text string) (Report, error) {
	commands, err := parse(text)
	if err != nil {
		return Report{}, err
	}
	if len(commands) > 0 && slices.Contains(fields, commands[0].head()) {
		commands = []*node{{items: append([]*node{{text: "module"}}, commands...)}}
	}
	prelude, _ := parse(spectest)
	commands = append(prelude, commands...)
	s := &script{binaries: map[*node]Assembled{}, definitions: map[string]outcome[*module.Module]{}, actions: map[translate.Extern]action{},
		instances: map[string]outcome[*translate.Instance]{}, registered: map[string]outcome[*translate.Instance]{}}
	if err := s.assemble(r.Assembler, commands); err != nil {
		return Report{}, err
	}
	for _, command := range commands {
		s.count(command, s.do(command))
	}
	if len(s.steps) > 1 { // the first starts spectest
		err = r.execute(ctx, s)
	}
	return s.Report, err
}

func (r *Runner) execute(ctx context.Context, s *script) error {
	files, err := s.program.Translate(r.Translate)
	if err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "gcd-wast-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	program := filepath.Join(folder, "script")
	if err := r.Compiler.Build(ctx, files, wasm.Script, program); err != nil {
		return err
	}
	var input strings.Builder
	for _, step := range s.steps {
		input.WriteString(step.input + "\n")
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	failures := make([]error, len(s.steps))
	for _, options := range r.HeapOptions {
		var messages bytes.Buffer
		cmd := exec.CommandContext(ctx, program)
		cmd.Env, cmd.Stdin, cmd.Stderr = append(os.Environ(), "GCD_OPTIONS="+options), strings.NewReader(input.String()), &messages
		output, err := cmd.Output()
		lines := strings.Split(string(output), "\n")
		if err != nil || len(lines) != len(s.steps)+1 {
			return fmt.Errorf("with GCD_OPTIONS=%s the program ended at line %d: %w\n%s\n%.2000s", options,
				s.steps[min(len(lines), len(s.steps))-1].command.line, err, lines[len(lines)-1], &messages)
		}
		for i, step := range s.steps {
			if err := step.check(lines[i]); err != nil {
				failures[i] = fmt.Errorf("with GCD_OPTIONS=%s: %w", options, err)
			}
		}
	}
	for i, step := range s.steps {
		s.count(step.command, failures[i])
	}
	return nil
}
