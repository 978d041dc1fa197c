package wast

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"fmt"
	"os/exec"
)

//go:embed assemble.mjs
var assembleScript string

// Assembler is the folder that `scripts/npm.sh assembler` prints.
type Assembler string

// Assembled is a module in the binary format, or the reason why a text is none.
type Assembled struct {
	Binary []byte
	Error  string
}

// Assemble turns modules in the text format into binaries, with one run of node.
func (a Assembler) Assemble(texts ...string) (modules []Assembled, err error) {
	input, err := json.Marshal(texts)
	if err != nil {
		return nil, err
	}
	var messages bytes.Buffer
	cmd := exec.Command("node", "--input-type=module", "--eval", assembleScript, string(a))
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &messages
	output, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(output, &modules)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot assemble with %s: %w\n%s", a, err, &messages)
	}
	return modules, nil
}
