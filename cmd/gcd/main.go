// Command gcd benchmarks, serves and inspects the gcd garbage collector.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"gcd.example/gcd.git/native"
)

func main() {
	err := rootCommand().Execute()
	if status, passedOn := errors.AsType[exitStatus](err); passedOn {
		os.Exit(int(status))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "gcd:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "gcd",
		Short:         "A pauseless, compacting, generational garbage collector for any runtime",
		Version:       native.Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(benchCommand(), doctorCommand(), serveCommand(), workerCommand(), psCommand(), topCommand(),
		collectCommand(), heapCommand(), probeCommand(), wasmCommand())
	makeFriendly(root)
	return root
}
