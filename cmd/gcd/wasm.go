package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"gcd.example/gcd.git/wasm"
	"gcd.example/gcd.git/wasm/module"
	"gcd.example/gcd.git/wasm/translate"
)

// wasmJob is a module that is to become a program.
type wasmJob struct {
	path   string
	binary []byte
	client bool
}

func wasmCommand() *cobra.Command {
	var job wasmJob
	cmd := &cobra.Command{Use: "wasm", Short: "Compile and run WebAssembly programs, with their objects in a gcd heap", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.PersistentFlags().BoolVar(&job.client, "client", false, "link gcd-client, so that gcd serve collects the heap")
	run := &cobra.Command{
		Use:   "run FILE.wasm [ARG...]",
		Short: "Run a WASI module, and keep its compiled form in the cache",
		Args:  cobra.MinimumNArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return job.run(cmd.Context(), args) },
	}
	run.Flags().SetInterspersed(false)
	build := &cobra.Command{Use: "build FILE.wasm -o PROGRAM", Short: "Compile a WASI module into a program that stands alone", Args: cobra.ExactArgs(1)}
	output := build.Flags().StringP("output", "o", "", "the program to write")
	_ = build.MarkFlagRequired("output")
	sources := build.Flags().Bool("emit-c", false, "write the C, with its runtime, to a new folder instead")
	build.RunE = func(cmd *cobra.Command, args []string) error {
		if err := job.read(args[0]); err != nil {
			return err
		}
		if *sources {
			return job.writeSources(*output)
		}
		if err := checkOutput(job.path, *output); err != nil {
			return err
		}
		return job.build(cmd.Context(), *output)
	}
	cmd.AddCommand(run, build)
	return cmd
}

func (j *wasmJob) read(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	j.path = path
	j.binary, err = io.ReadAll(io.LimitReader(file, module.MaxBytes+1))
	return err
}

func checkOutput(input, output string) error {
	from, _ := os.Stat(input)
	switch to, err := os.Stat(output); {
	case output == "":
		return errors.New("the output has no name")
	case err != nil:
	case os.SameFile(from, to):
		return fmt.Errorf("%s is the module itself; give the program another name", output)
	case !to.Mode().IsRegular():
		return fmt.Errorf("%s exists, and is not a regular file", output)
	}
	return nil
}

func (j *wasmJob) library() (wasm.Library, error) {
	if j.client {
		return wasm.FindLibrary("gcd-client")
	}
	return wasm.FindLibrary("gcd")
}

func (j *wasmJob) translate() (files []translate.File, err error) {
	program, err := translate.Command(j.binary)
	if err == nil {
		files, err = program.Translate(translate.Options{Inline: true})
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", j.path, err)
	}
	return files, nil
}

func (j *wasmJob) writeSources(folder string) error {
	files, err := j.translate()
	if err == nil {
		files, err = wasm.Sources(files, wasm.Command)
	}
	if err == nil {
		err = os.Mkdir(folder, 0o777)
	}
	for _, file := range files {
		if err == nil {
			err = os.WriteFile(filepath.Join(folder, file.Name), file.Content, 0o666)
		}
	}
	return err
}

func (j *wasmJob) build(ctx context.Context, output string) error {
	files, err := j.translate()
	if err != nil {
		return err
	}
	debug.FreeOSMemory() // the translator's graphs, before the C compilers start
	library, err := j.library()
	if err != nil {
		return err
	}
	compiler, err := wasm.NewCompiler(library)
	if err != nil {
		return err
	}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		const steps = 1000
		bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetRenderBlankState(true),
			progressbar.OptionSetDescription("compiling "+filepath.Base(j.path)), progressbar.OptionClearOnFinish())
		compiler.Progress = func(done, total int) { _ = bar.Set(done * (steps - 1) / total) }
		defer func() { _ = bar.Finish() }()
	}
	endings := slices.DeleteFunc([]os.Signal{syscall.SIGINT, syscall.SIGHUP}, signal.Ignored) // as under nohup
	ctx, stop := signal.NotifyContext(ctx, append(endings, syscall.SIGTERM)...)
	defer stop()
	return compiler.Build(ctx, files, wasm.Command, output)
}

// run replaces this process with the module's program.
func (j *wasmJob) run(ctx context.Context, args []string) error {
	if err := j.read(args[0]); err != nil {
		return err
	}
	var kept string
	cache, uncached := wasm.OpenCache()
	if uncached == nil {
		library, _ := j.library() // build says so if it is missing, once the module has proved valid
		var built bool
		if kept, built = cache.Path(j.binary, library); built {
			_ = syscall.Exec(kept, args, os.Environ()) // it may have just been deleted
		}
	}
	program, err := j.buildUnnamed(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = program.Close() }()
	if uncached == nil {
		uncached = cache.Keep(program, kept)
	}
	if uncached == nil {
		uncached = fmt.Errorf("cannot run %s: %w", kept, syscall.Exec(kept, args, os.Environ()))
	}
	fmt.Fprintf(os.Stderr, "gcd: running without the cache: %v\n", uncached)
	return fmt.Errorf("cannot run a program from %s: %w", os.TempDir(), syscall.Exec(fmt.Sprint("/proc/self/fd/", program.Fd()), args, os.Environ()))
}

// buildUnnamed builds outside the cache, which may be deleted meanwhile, and gives a file that is in no folder.
func (j *wasmJob) buildUnnamed(ctx context.Context) (*os.File, error) {
	folder, err := os.MkdirTemp("", "gcd-wasm-")
	if err != nil {
		return nil, fmt.Errorf("no folder to compile in; set TMPDIR: %w", err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	if err := j.build(ctx, folder+"/program"); err != nil {
		return nil, err
	}
	return os.Open(folder + "/program")
}
