package test

import (
	"strings"
	"syscall"
	"testing"
)

func trapSuite(t *testing.T, pkg string) string {
	t.Helper()
	return suiteFor(t, "suite-trap-"+pkg, pkg, "-DGCD_TRAP_BARRIER")
}

func TestTrapMode(t *testing.T) {
	d := startDaemon(t)
	for _, pkg := range []string{"gcd", "gcd-client"} {
		t.Run(pkg, func(t *testing.T) {
			program := trapSuite(t, pkg)
			t.Log(run(t, d.variable(), stressed+",barrier=trap", program, "shadow_model"))
			for _, name := range []string{"a_healed_slot_traps_once", "the_handler_fits_a_small_alternate_stack", "nan_boxing",
				"a_later_handler_of_faults_is_named_in_trap_mode",
				"tagged_references", "each_strength_is_cleared_in_its_turn", "a_pinned_address_is_good_for_read_while_parked"} {
				run(t, d.variable(), program, name)
			}
			checkSchemePrograms(t, "[lpq]*", d.variable(), "GCD_OPTIONS=barrier=trap,verify=1", scheme(t, pkg, "-DGCD_TRAP_BARRIER"))

			for _, name := range []string{"null_dereference", "stack_overflow"} {
				fails(t, "the host's handler ran", d.variable(), "HOST_HANDLER=1", program, name)
				cmd := command(t, d.variable(), program, name)
				cmd.Dir = t.TempDir()
				output, _ := cmd.CombinedOutput()
				if status, _ := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signal() != syscall.SIGSEGV || strings.TrimSpace(string(output)) != "" {
					t.Errorf("%s: %v\n%s", name, cmd.ProcessState, output)
				}
			}
		})
	}
}
