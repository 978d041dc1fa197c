package test

import "testing"

const tooled = "testdata/programs/tooled.c"

func TestThousandHeaps(t *testing.T) { t.Log(run(t, suite(t), "a_thousand_heaps_fit_in_a_process")) }

// The libraries are the installed ones, which are not instrumented.
func TestThreadSanitizer(t *testing.T) {
	d := startDaemon(t, "--budget=4G", "--share=1G")
	for _, pkg := range []string{"gcd", "gcd-client"} {
		t.Run(pkg, func(t *testing.T) {
			program := compile(t, "tsan-"+pkg, pkg, "cc", "-fsanitize=thread", tooled)
			for _, options := range []string{"GCD_OPTIONS=", stressed} {
				if stdout, stderr := succeed(t, command(t, d.variable(), options, program)); stdout+stderr != "done\n" {
					t.Errorf("%s: %s%.4000s", options, stdout, stderr)
				}
			}
			fails(t, "data race", d.variable(), "TSAN_OPTIONS=halt_on_error=1", program, "race")
		})
	}
}

func TestValgrindIsNamed(t *testing.T) {
	for _, pkg := range []string{"gcd", "gcd-client"} {
		fails(t, "cannot run under valgrind", "valgrind", "-q", compile(t, "tooled-"+pkg, pkg, "cc", tooled))
	}
}
