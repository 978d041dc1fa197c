package test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	repository = ".."
	module     = "gcd.example/gcd.git"
	stressed   = "GCD_OPTIONS=stress=1,verify=1"
)

// work holds the installation and every program built against it. Anyone may read it, for the tests
// that drop root.
var work string

func prefix() string { return filepath.Join(work, "prefix") }

func TestMain(m *testing.M) {
	var err error
	if work, err = os.MkdirTemp("", "gcd-test-"); err == nil {
		err = os.Chmod(work, 0o755)
	}
	var output []byte
	if err == nil {
		output, err = exec.Command("make", "-C", repository, "-j2", "install", "PREFIX="+prefix()).CombinedOutput()
	}
	code := 1
	if err != nil {
		fmt.Printf("make install: %v\n%s", err, output)
	} else {
		_ = os.Unsetenv("GCD_OPTIONS")
		_ = os.Setenv("PKG_CONFIG_PATH", filepath.Join(prefix(), "lib", "pkgconfig"))
		code = m.Run()
	}
	_ = os.RemoveAll(work)
	os.Exit(code)
}

// command makes a hang a failure. Leading arguments such as A=b go into the environment.
func command(t *testing.T, arguments ...string) *exec.Cmd {
	t.Helper()
	seconds, _ := strconv.Atoi(os.Getenv("GCD_TEST_SECONDS"))
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute+time.Duration(seconds)*time.Second)
	t.Cleanup(cancel)
	environment := os.Environ()
	for ; strings.Contains(arguments[0], "=") && arguments[0][0] != '/'; arguments = arguments[1:] {
		environment = append(environment, arguments[0])
	}
	cmd := exec.CommandContext(ctx, arguments[0], arguments[1:]...)
	cmd.Env = environment
	return cmd
}

// succeed returns a command's standard output and standard error.
func succeed(t *testing.T, cmd *exec.Cmd) (string, string) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		t.Fatalf("%.300s: %v\n%.8000s%.8000s", strings.Join(cmd.Args, " "), err, &stdout, &stderr)
	}
	return stdout.String(), stderr.String()
}

func run(t *testing.T, arguments ...string) string {
	t.Helper()
	stdout, _ := succeed(t, command(t, arguments...))
	return stdout
}

// fails expects a command to exit with a failure, and to say some words.
func fails(t *testing.T, words string, arguments ...string) {
	t.Helper()
	cmd := command(t, arguments...)
	if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() < 1 || !strings.Contains(string(output), words) {
		t.Errorf("%.200s: expected a failure with %q: %v\n%.1000s", strings.Join(arguments, " "), words, cmd.ProcessState, output)
	}
}

var built sync.Map

var strictFlags = []string{"-O2", "-g", "-Wall", "-Wextra", "-Werror", "-pthread"}

// compile builds a program against an installed package, once, and returns its path.
func compile(t *testing.T, name, pkg string, compiler ...string) string {
	t.Helper()
	path := filepath.Join(work, name)
	if _, done := built.Load(name); !done {
		compiler = slices.Concat(compiler, strictFlags, []string{"-o", path})
		run(t, append(compiler, append(strings.Fields(run(t, "pkg-config", "--cflags", "--libs", pkg)), "-lm")...)...)
		built.Store(name, true)
	}
	return path
}

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("nothing matches %s: %v", pattern, err)
	}
	return paths
}

func writeFile(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func needRoot(t *testing.T, why string) {
	t.Helper()
	if os.Geteuid() != 0 {
		skip(t, "needs root "+why)
	}
}

func skip(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("GCD_TEST_NO_SKIP") != "" {
		t.Fatal("cannot run: " + why)
	}
	t.Skip("SKIPPED: " + why)
}
