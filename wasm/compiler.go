package wasm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"gcd.example/gcd.git/wasm/translate"
)

// Compiler builds translated programs with a C compiler.
type Compiler struct {
	Library
	Progress func(done, total int) // if not nil, is told how many bytes of C are compiled

	command []string
	clang   bool
	runtime sync.Map // the objects of the runtime's files by name, for the next build
}

// Main is the main program of the runtime.
type Main string

// The main programs.
const (
	Command Main = "command.c" // runs a WASI command
	Script  Main = "script.c"  // runs the entries that its input names
)

const mostCompilers = 6 // at once, which keeps their memory under 2 GiB

// NewCompiler finds the C compiler that CC names, or else cc, gcc or clang.
func NewCompiler(library Library) (*Compiler, error) {
	choices := []string{"cc", "gcc", "clang"}
	if chosen := strings.TrimSpace(os.Getenv("CC")); chosen != "" {
		choices = []string{chosen}
	}
	for _, choice := range choices {
		command := strings.Fields(choice)
		if path, err := exec.LookPath(command[0]); err == nil {
			if command[0], err = filepath.Abs(path); err != nil {
				return nil, err
			}
			version, _ := exec.Command(command[0], slices.Concat(command[1:], []string{"--version"})...).Output()
			return &Compiler{Library: library, command: command, clang: bytes.Contains(version, []byte("clang"))}, nil
		}
	}
	return nil, fmt.Errorf("found no C compiler (%s); install gcc or clang, on Debian with `apt install gcc libc6-dev`, or name one in CC",
		strings.Join(choices, ", "))
}

// flags gives the options for one file. Generated code relies on these: tail calls become jumps, its own assembly may
// push below the stack pointer, and a static object's address fits in an instruction.
func (c *Compiler) flags(huge bool) []string {
	flags := []string{"-std=gnu11", "-D_GNU_SOURCE", "-w", "-pipe", "-I" + c.Include, "-march=x86-64-v2", "-O2", "-fno-pie", "-mno-red-zone",
		"-fno-strict-aliasing", "-fstack-clash-protection", "-fno-stack-protector", "-fcf-protection=none"}
	if huge {
		flags = append(flags, "-O1")
	}
	if !c.clang {
		flags = append(flags, "-fno-ipa-sra", "-fno-partial-inlining", "-fno-tree-vectorize")
	}
	return append(flags, "-foptimize-sibling-calls")
}

func (c *Compiler) run(ctx context.Context, folder string, arguments ...string) error {
	cmd := exec.CommandContext(ctx, c.command[0], slices.Concat(c.command[1:], arguments)...)
	cmd.Dir, cmd.Env = folder, append(os.Environ(), "TMPDIR="+folder)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // the driver's passes too
	if output, err := cmd.CombinedOutput(); err != nil {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return fmt.Errorf("the C compiler %s failed (%w). It needs the C library's headers, on Debian from libc6-dev, and a gcd in %s "+
			"of this command's version. It said:\n%.2000s", c.command[0], err, filepath.Dir(c.Archive), output)
	}
	return nil
}

// Sources gives all the files of a program: its own, and the runtime's. Those that end in .c are to be compiled.
func Sources(files []translate.File, main Main) ([]translate.File, error) {
	entries, err := fs.ReadDir(translate.Runtime, "runtime")
	for _, entry := range entries {
		if name := Main(entry.Name()); name == main || name != Command && name != Script {
			content, failure := translate.Runtime.ReadFile("runtime/" + entry.Name())
			files, err = append(slices.Clip(files), translate.File{Name: entry.Name(), Content: content}), errors.Join(err, failure)
		}
	}
	return files, err
}

// Build compiles a program and links it statically with the library. The output appears whole or not at all.
func (c *Compiler) Build(ctx context.Context, files []translate.File, main Main, output string) error {
	files, err := Sources(files, main)
	if err != nil {
		return err
	}
	partial, err := os.MkdirTemp(filepath.Dir(output), ".gcd-wasm-")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", output, errors.Unwrap(err))
	}
	defer func() { _ = os.RemoveAll(partial) }()
	for _, file := range files {
		if err := os.WriteFile(filepath.Join(partial, file.Name), file.Content, 0o600); err != nil {
			return err
		}
	}
	objects, err := c.compileAll(ctx, partial, slices.DeleteFunc(files, func(f translate.File) bool { return filepath.Ext(f.Name) != ".c" }))
	if err == nil {
		err = c.run(ctx, partial, append(objects, c.Archive, "-pthread", "-no-pie", "-Wl,--strip-debug,-z,noexecstack", "-o", "program")...)
	}
	if err != nil {
		return err
	}
	return os.Rename(filepath.Join(partial, "program"), output)
}

func (c *Compiler) compile(ctx context.Context, folder string, file translate.File) error {
	object := filepath.Join(folder, file.Name+".o")
	if kept, found := c.runtime.Load(file.Name); found {
		return os.WriteFile(object, kept.([]byte), 0o600)
	}
	if err := c.run(ctx, folder, append(c.flags(file.Huge), "-c", file.Name, "-o", file.Name+".o")...); err != nil {
		return err
	}
	if _, err := fs.Stat(translate.Runtime, "runtime/"+file.Name); err == nil {
		if content, err := os.ReadFile(object); err == nil {
			c.runtime.Store(file.Name, content)
		}
	}
	return nil
}

func (c *Compiler) compileAll(ctx context.Context, folder string, files []translate.File) (objects []string, err error) {
	slices.SortStableFunc(files, func(a, b translate.File) int { return len(b.Content) - len(a.Content) })
	var progress sync.Mutex
	done, total := 0, 0
	for _, file := range files {
		total += len(file.Content)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(runtime.GOMAXPROCS(0), mostCompilers))
	for _, file := range files {
		objects = append(objects, file.Name+".o")
		group.Go(func() error {
			err := c.compile(ctx, folder, file)
			progress.Lock()
			defer progress.Unlock()
			if done += len(file.Content); c.Progress != nil && err == nil {
				c.Progress(done, total)
			}
			return err
		})
	}
	return objects, group.Wait()
}
