package bench

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/native"
)

// Origin says what was measured, where and when.
type Origin struct {
	Version   string    `json:"version"`
	Processor string    `json:"processor"`
	CPUs      int       `json:"cpus"`
	Memory    uint64    `json:"memory_bytes"`
	Kernel    string    `json:"kernel"`
	Date      time.Time `json:"date"`
}

// Here describes this build and this machine, now.
func Here() Origin {
	var names unix.Utsname
	var system unix.Sysinfo_t
	_, _ = unix.Uname(&names), unix.Sysinfo(&system) // they fail only for a bad pointer
	processor := "an unknown processor"
	text, _ := os.ReadFile("/proc/cpuinfo")
	if model := regexp.MustCompile(`(?m)^model name\s*: (.+)`).FindSubmatch(text); model != nil {
		processor = string(model[1])
	}
	return Origin{native.Version, processor, runtime.NumCPU(), system.Totalram * uint64(system.Unit),
		unix.ByteSliceToString(names.Release[:]), time.Now().UTC().Truncate(time.Second)}
}

func (o Origin) String() string {
	return fmt.Sprintf("gcd %s on %d CPU(s) of %s, with %.1f GiB and Linux %s, %s",
		o.Version, o.CPUs, o.Processor, float64(o.Memory)/(1<<30), o.Kernel, o.Date.Format("2006-01-02 15:04 MST"))
}
