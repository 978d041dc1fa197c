package wast

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gcd.example/gcd.git/wasm/translate"
)

// seed adds every module of the scripts in testdata, and of those that GCD_TEST_WAST matches.
func seed(f *testing.F) {
	install := exec.Command("../../scripts/npm.sh", "assembler")
	install.Stderr = os.Stderr
	folder, err := install.Output()
	if err != nil {
		f.Fatal(err)
	}
	paths, _ := filepath.Glob("../testdata/*.wa*")
	more, _ := filepath.Glob(cmp.Or(os.Getenv("GCD_TEST_WAST"), "none"))
	var commands []*node
	for _, path := range append(paths, more...) {
		text, _ := os.ReadFile(path)
		parsed, err := parse(string(text))
		if err != nil {
			f.Fatalf("%s: %v", path, err)
		}
		commands = append(commands, parsed...)
	}
	s := &script{binaries: map[*node]Assembled{}}
	if err := s.assemble(Assembler(strings.TrimSpace(string(folder))), commands); err != nil || len(s.binaries) < 40 {
		f.Fatalf("assembled %d modules: %v", len(s.binaries), err)
	}
	for _, assembled := range s.binaries {
		f.Add(assembled.Binary)
	}
}

// Any bytes are refused with a reason, or else all their exports are translated. Nothing panics.
func FuzzDecodeValidateAndTranslate(f *testing.F) {
	seed(f)
	f.Fuzz(func(t *testing.T, binary []byte) {
		check := func(p *translate.Program, err error) {
			if err == nil {
				_, err = p.Translate(translate.Options{Inline: true})
			}
			if err != nil && problem(err) == "" {
				t.Errorf("refused without a reason: %v", err)
			}
		}
		check(translate.Command(binary))
		var s script
		m, err := s.program.Types.Decode(binary)
		instance, err := s.instantiate(m, err, nil)
		for i := 0; err == nil && i < len(m.Exports); i++ {
			s.program.Action(instance.Export(m.Exports[i].Name))
		}
		check(&s.program, err)
	})
}

func TestParse(t *testing.T) {
	forms, err := parse("(a (; one (; two ;) ;) $b ;; (\n (@note) \"\\41\\n\\u{e9}\\\"\" ())")
	var text strings.Builder
	if err == nil {
		forms[0].write(&text)
	}
	if want := `(a $b "\41\0a\c3\a9\22" ())`; text.String() != want {
		t.Errorf("got %s, want %s: %v", &text, want, err)
	}
	for _, bad := range []string{"(a", "a)", `(a "b)`, "(; a"} {
		if _, err := parse(bad); err == nil {
			t.Errorf("%q was parsed", bad)
		}
	}
}
