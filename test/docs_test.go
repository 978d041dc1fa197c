package test

import (
	"os"
	"strings"
	"testing"
)

func TestTheGuidesFirstProgramRuns(t *testing.T) {
	guide, _ := os.ReadFile(repository + "/docs/embedding.md")
	_, rest, _ := strings.Cut(string(guide), "```c\n")
	source, _, _ := strings.Cut(rest, "```")
	program := compile(t, "first", "gcd", "cc", "-std=c11", writeFile(t, t.TempDir()+"/first.c", source))
	if got := run(t, stressed, program); got != "240 bytes live\n" {
		t.Errorf("it printed %q", got)
	}
}
