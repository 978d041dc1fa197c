package test

import (
	"maps"
	"os"
	"slices"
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

// cargo runs outside the checkout, on a copy of a package.
func cargo(folder string, arguments ...string) []string {
	return append([]string{"CARGO_TARGET_DIR=" + folder + "/target", "env", "-C", folder, "cargo", "--offline"}, arguments...)
}

// rustExample copies the example, and has it depend on the crate that is installed under root.
func rustExample(t *testing.T, root string) string {
	t.Helper()
	folder := t.TempDir()
	run(t, "cp", "-r", repository+"/examples/rust/Cargo.toml", repository+"/examples/rust/src", folder)
	run(t, "sed", "-i", "s|../../hosts/rust|"+root+"/share/gcd/rust|", folder+"/Cargo.toml")
	return folder
}

// checkHosts builds both examples from an unpacked package, with no help from pkg-config.
func checkHosts(t *testing.T, root string) {
	t.Helper()
	folder := rustExample(t, root)
	run(t, append([]string{"PKG_CONFIG_PATH="}, cargo(folder, "build")...)...)
	expectList(t, folder+"/target/debug/linked_list")
	run(t, "c++", "-std=c++17", "-fsyntax-only", "-I"+root+"/include", repository+"/examples/cpp/linked_list.cc")
}

func TestRustCrate(t *testing.T) {
	folder := t.TempDir()
	run(t, "sh", "-ec", `cd "$1"; cp -r Cargo.toml build.rs src tests "$0"`, folder, repository+"/hosts/rust")
	fails(t, "cannot find libgcd.a", append([]string{"PKG_CONFIG_PATH=", "PKG_CONFIG_LIBDIR=" + folder}, cargo(folder, "build", "--release")...)...)
	passes := func(environment []string, arguments ...string) {
		t.Helper()
		output := run(t, append(environment, cargo(folder, arguments...)...)...)
		if !strings.Contains(output, "threads_push_onto_one_list_while_it_moves ... ok") {
			t.Errorf("%v %v:\n%s", environment, arguments, output)
		}
	}
	passes(nil, "test", "--release")
	passes([]string{stressed}, "test", "--release", "--test=heaps")
	client := []string{"test", "--features=client", "--test=heaps"}
	passes([]string{stressed, startDaemon(t, "--budget=4G", "--share=1G").variable()}, append(client, "--", "--skip=a_full_root_stack")...)
	fails(t, folder+"/absent", append([]string{"GCD_SOCKET=" + folder + "/absent"}, cargo(folder, append(client, "a_weak_reference")...)...)...)
}

// The linker puts a liar between the crate and gcd_describe.
func TestRustRefusesAnotherABI(t *testing.T) {
	folder := rustExample(t, prefix())
	run(t, "cc", "-c", "-fPIC", "-I"+prefix()+"/include", "-o", folder+"/liar.o", writeFile(t, folder+"/liar.c", `#include <gcd.h>
#include <stdlib.h>
#include <string.h>
bool __real_gcd_describe(gcd_heap *heap, const char *name, uint64_t *value);
bool __wrap_gcd_describe(gcd_heap *heap, const char *name, uint64_t *value) {
	bool known = __real_gcd_describe(heap, name, value);
	*value += !strcmp(name, getenv("LIE"));
	return known;
}`))
	run(t, cargo(folder, "rustc", "--", "-Clink-arg=-Wl,--wrap=gcd_describe,"+folder+"/liar.o")...)
	program := folder + "/target/debug/linked_list"
	expectList(t, "LIE=", program)
	for _, name := range []string{"abi", "bad_mask_offset", "root_limit_offset", "card_shift"} {
		fails(t, "Mismatch: this crate needs a library whose "+name+" is", "LIE="+name, program)
	}
}

func TestCppHeader(t *testing.T) {
	build := func(compiler, pkg string) string {
		return compile(t, "hpp-"+pkg, pkg, compiler, "-std=c++17", "-pedantic", "-Wconversion", "-Wshadow", repository+"/hosts/cpp/test.cc")
	}
	embedded := build("g++", "gcd")
	served := startDaemon(t, "--budget=4G", "--share=1G").variable()
	for _, program := range [][]string{{embedded}, {stressed, embedded}, {stressed, served, build("clang++", "gcd-client")}} {
		if got := run(t, program...); got != "passed\n" {
			t.Errorf("%v printed %q", program, got)
		}
	}
	if output, err := command(t, embedded, "out-of-order").CombinedOutput(); err == nil || !strings.Contains(string(output), "Root ended before a later root") {
		t.Errorf("roots that end out of order: %v\n%.1000s", err, output)
	}
}

// One compilation must give every error, and none without the faulty lines.
func TestCppMisuseDoesNotCompile(t *testing.T) {
	misuses := map[string]string{
		`struct A { std::string s; }; heap.define<A>("")`:             "cannot have a destructor",
		`struct B { virtual void f() {} }; heap.define<B>("")`:        "cannot have virtual functions",
		`union C { gcd::Field<Node> f; long n; }; heap.define<C>("")`: "no Field in a union",
		`struct alignas(16) D {}; heap.define<D>("")`:                 "object is aligned to only 8",
		`t.alloc_array<Node>(1)`:                                      "plain data with no Field in it",
		`node->next = node->next`:                                     "deleted function 'gcd::Field<T>& gcd::Field<T>::operator=",
		`node->next.store(t, t.alloc_array<char>(1))`:                 "cannot convert 'gcd::Array<char>*' to 'Node*'",
		`new gcd::Root<Node>(t)`:                                      "operator new",
	}
	check := func(body string) []string {
		source := "#include <gcd.hpp>\nstruct Node { gcd::Field<Node> next; };\nvoid f(gcd::Heap &heap, gcd::Thread &t, Node *node) {\n" + body + "}\n"
		return []string{"LC_ALL=C", "g++", "-std=c++17", "-fsyntax-only", "-fno-diagnostics-show-caret", "-I" + prefix() + "/include", writeFile(t, t.TempDir()+"/misuse.cc", source)}
	}
	run(t, check("")...)
	output, _ := command(t, check(strings.Join(slices.Sorted(maps.Keys(misuses)), ";\n")+";")...).CombinedOutput()
	for line, words := range misuses {
		if !strings.Contains(string(output), words) {
			t.Errorf("%s gave no error with %q:\n%s", line, words, output)
		}
	}
}

// The script fails if any of the three miscounts. `make bench-hosts` runs it for the times.
func TestBinaryTreesInEachLanguage(t *testing.T) {
	if output := run(t, stressed+",max=64M", repository+"/hosts/bench/compare.sh", prefix(), "14", "1"); !strings.HasPrefix(output, "3222190 nodes") {
		t.Error(output)
	}
}

func TestTheHostsPagesProgramsAreTheExamples(t *testing.T) {
	page, _ := os.ReadFile(repository + "/docs/hosts.md")
	for language, path := range map[string]string{"rust": "rust/src/main.rs", "cpp": "cpp/linked_list.cc"} {
		example, _ := os.ReadFile(repository + "/examples/" + path)
		_, rest, _ := strings.Cut(string(page), "```"+language+"\n")
		if program, _, _ := strings.Cut(rest, "```"); program == "" || !strings.HasSuffix(string(example), program) {
			t.Errorf("the page's program is not the end of examples/%s", path)
		}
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

// quickOrAll is a pattern for the Scheme programs that are quick, or for all in a thorough run.
func quickOrAll() string {
	if *thorough {
		return "*"
	}
	return "[lq]*"
}

func checkScheme(t *testing.T, pkg string, environment ...string) {
	t.Helper()
	plain := quickOrAll()
	if pkg == "gcd" {
		plain = "*"
	}
	checkSchemePrograms(t, plain, append(environment, scheme(t, pkg))...)
	checkSchemePrograms(t, quickOrAll(), append(environment, stressed, scheme(t, pkg))...)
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
