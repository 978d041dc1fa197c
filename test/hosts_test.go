package test

import (
	"os"
	"strings"
	"testing"
)

const listResult = "sum 5000050000, 2400000 bytes live\n"

func expectList(t *testing.T, program ...string) {
	t.Helper()
	for _, options := range []string{"GCD_OPTIONS=", stressed} {
		if got := run(t, append([]string{options}, program...)...); got != listResult {
			t.Errorf("%v with %s printed %q", program, options, got)
		}
	}
}

func TestPythonHost(t *testing.T) {
	expectList(t, "python3", repository+"/examples/python/linked_list.py", library())
}

func TestRustHost(t *testing.T) {
	lib := prefix() + "/lib"
	for _, linking := range [][]string{{"-Clink-arg=-Wl,-rpath," + lib}, {"-lstatic=gcd"}} {
		program := t.TempDir() + "/list"
		run(t, append([]string{"rustc", "-O", "--edition=2021", "-Dwarnings", "-L", lib, "-o", program, repository + "/examples/rust/linked_list.rs"}, linking...)...)
		expectList(t, program)
	}
}

func TestCppHostThroughCMake(t *testing.T) {
	for _, target := range []string{"gcd::gcd", "gcd::gcd_static"} {
		folder := t.TempDir()
		run(t, "cp", "-r", repository+"/examples/cpp/.", folder)
		run(t, "sed", "-i", "s/PRIVATE gcd::gcd/PRIVATE "+target+"/", folder+"/CMakeLists.txt")
		run(t, "cmake", "-S", folder, "-B", folder+"/build", "-DCMAKE_PREFIX_PATH="+prefix())
		run(t, "cmake", "--build", folder+"/build")
		expectList(t, folder+"/build/linked_list")
	}
}

func scheme(t *testing.T, pkg string, flags ...string) string {
	t.Helper()
	compiler := append([]string{"cc", "-std=c11"}, flags...)
	return compile(t, "scheme-"+pkg+strings.Join(flags, ""), pkg, append(compiler, glob(t, repository+"/examples/scheme/*.c")...)...)
}

func checkSchemePrograms(t *testing.T, pattern string, environment ...string) {
	t.Helper()
	for _, program := range glob(t, repository+"/examples/scheme/programs/"+pattern+".scm") {
		want, _ := os.ReadFile(strings.TrimSuffix(program, "scm") + "out")
		if got := run(t, append(environment, program)...); got != string(want) {
			t.Errorf("%v %s printed:\n%s", environment, program, got)
		}
	}
}

func checkScheme(t *testing.T, pkg string, environment ...string) {
	t.Helper()
	checkSchemePrograms(t, "*", append(environment, scheme(t, pkg))...)
	checkSchemePrograms(t, "*", append(environment, stressed, scheme(t, pkg))...)
}

func TestSchemeHost(t *testing.T) { checkScheme(t, "gcd") }

func TestSchemeErrors(t *testing.T) {
	for program, words := range map[string]string{
		"(car 5)":                          "not a pair: 5",
		"(nothing)":                        "unbound variable: nothing",
		"((lambda (x) x))":                 "was given 0",
		"(vector-ref (vector) 0)":          "not an index",
		`(error "no good:" '(1))`:          "no good: (1)",
		"(display '(1":                     "ends inside a list",
		"\xff\xfe(\x00":                    "save it as UTF-8",
		"(if)":                             "bad syntax",
		"((call/cc (lambda (k) k)) 1)":     "can only escape",
		"(define (f) (+ 1 (f))) (f)":       "no room for",
		"(let f ((x '())) (f (cons x x)))": "no room for",
		strings.Repeat("(", 100_000):       "nests more than",
	} {
		fails(t, words, "GCD_OPTIONS=max=32M", scheme(t, "gcd"), writeFile(t, t.TempDir()+"/bad.scm", program))
	}
}
