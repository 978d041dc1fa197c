package wire

import (
	"bytes"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"gcd.example/gcd.git/internal/base/options"
)

// FuzzRequest takes bytes as far as the daemon does before it acts on them.
func FuzzRequest(f *testing.F) {
	f.Add([]byte("gcd\n\x01\x00\x01\x00\x1a\x00\x00\x000 0 9 9\x00name\x00max=1G\x00log=1\x00"))
	f.Add([]byte("gcd\n\x01\x00\x01\x00\x13\x00\x00\x00-1 1 0 0\x00\x1b[2J\x00\x00a=\xff"))
	f.Add([]byte("gcd\n\x01\x00\x02\x00\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, input []byte) {
		rest := bytes.NewReader(input)
		request, err := ReceiveRequest(rest)
		if err != nil {
			return
		}
		body := request.Body
		if len(body) > MostRequestBytes || !bytes.Equal(input[12:len(input)-rest.Len()], body) {
			t.Fatalf("the body is %q", body)
		}
		opening, err := ParseOpening(body)
		if err != nil {
			return
		}
		o, _ := options.Parse(opening.Options, opening.Environment, opening.StoreBarrier)
		name := PlainName(o.Name + opening.Name)
		if !utf8.ValidString(name) || utf8.RuneCountInString(name) > mostNameRunes || strings.ContainsFunc(name, unicode.IsControl) {
			t.Fatalf("the name is %q", name)
		}
	})
}
