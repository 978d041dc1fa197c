package wast

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// node is an atom, a string or a list.
type node struct {
	text     string // of an atom, or the bytes of a string
	isString bool
	items    []*node
	line     int
}

func (n *node) head() string {
	if len(n.items) == 0 {
		return ""
	}
	return n.items[0].text
}

// item gives an empty node past the end, so that a short form fails like any other wrong one.
func (n *node) item(i int) *node {
	if i < len(n.items) {
		return n.items[i]
	}
	return &node{}
}

// write gives the text back, without comments and annotations.
func (n *node) write(out *strings.Builder) {
	switch {
	case n.isString:
		out.WriteByte('"')
		for _, c := range []byte(n.text) {
			fmt.Fprintf(out, `\%02x`, c)
		}
		out.WriteString(`" `)
	case n.text != "":
		out.WriteString(n.text + " ")
	default:
		out.WriteByte('(')
		for _, item := range n.items {
			item.write(out)
		}
		out.WriteByte(')')
	}
}

var (
	token  = regexp.MustCompile(`^(?:\s+|;;[^\r\n]*|\(;|[()]|(?:"(?:[^"\\]|\\.)*"|[^\s()";])+|;)`)
	escape = regexp.MustCompile(`\\(?:u\{[[:xdigit:]_]+\}|[[:xdigit:]]{2}|.)`)
)

func unescape(text string) string {
	return escape.ReplaceAllStringFunc(text, func(e string) string {
		number, _ := strconv.ParseUint(strings.NewReplacer(`\`, "", "u{", "", "}", "", "_", "").Replace(e), 16, 21)
		switch {
		case len(e) == 2:
			return strings.NewReplacer("n", "\n", "r", "\r", "t", "\t").Replace(e[1:])
		case e[1] == 'u':
			return string(rune(number))
		}
		return string([]byte{byte(number)})
	})
}

// commentLength measures the block comment that text starts with, or gives 0 if it never ends.
func commentLength(text string) int {
	for at, depth := 2, 1; at+1 < len(text); at++ {
		switch text[at : at+2] {
		case "(;":
			at, depth = at+1, depth+1
		case ";)":
			if at, depth = at+1, depth-1; depth == 0 {
				return at + 1
			}
		}
	}
	return 0
}

func parse(text string) ([]*node, error) {
	open := []*node{{}}
	for line := 1; text != ""; {
		word, list := token.FindString(text), open[len(open)-1]
		switch {
		case word == "(;":
			word = text[:commentLength(text)]
		case word == "(":
			open = append(open, &node{line: line})
		case word == ")" && len(open) == 1:
			return nil, fmt.Errorf("line %d: a parenthesis closes nothing", line)
		case word == ")":
			if open = open[:len(open)-1]; !strings.HasPrefix(list.head(), "@") || list.item(0).isString {
				open[len(open)-1].items = append(open[len(open)-1].items, list)
			}
		case len(word) > 1 && word[0] == '"':
			list.items = append(list.items, &node{text: unescape(word[1 : len(word)-1]), isString: true})
		case strings.TrimSpace(word) != "" && !strings.HasPrefix(word, ";;"):
			list.items = append(list.items, &node{text: word})
		}
		if word == "" {
			return nil, fmt.Errorf("line %d: a string or a comment never ends", line)
		}
		line, text = line+strings.Count(word, "\n"), text[len(word):]
	}
	if len(open) > 1 {
		return nil, errors.New("a parenthesis is never closed")
	}
	return open[0].items, nil
}
