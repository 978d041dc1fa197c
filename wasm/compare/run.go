package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// figures are the results of one run, or the least of each over several.
type figures struct {
	seconds, delayMs, megabytes float64
}

var (
	slowestStep = regexp.MustCompile(`(?m)^# .* (\d+) us .*\n`)
	resident    = regexp.MustCompile(`Rss(?:Anon|File):\s+(\d+)`)
)

// run gives a program's result and figures. Its time is the whole process's.
func run(command []string, input string) (result string, f figures, err error) {
	var output bytes.Buffer
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input+"\n"), &output, os.Stderr
	began := time.Now()
	if err := cmd.Start(); err != nil {
		return "", f, err
	}
	stop, peak := make(chan struct{}), make(chan float64)
	go func() { peak <- peakMegabytes(cmd.Process.Pid, stop) }()
	err = cmd.Wait()
	f.seconds = time.Since(began).Seconds()
	close(stop)
	f.megabytes = <-peak
	timing := slowestStep.FindStringSubmatch(output.String())
	if err != nil || timing == nil {
		return "", f, fmt.Errorf("%v on %q: %w\n%s", command, input, err, &output)
	}
	microseconds, err := strconv.ParseFloat(timing[1], 64)
	f.delayMs = microseconds / 1000
	return slowestStep.ReplaceAllString(output.String(), ""), f, err
}

// peakMegabytes samples private and file pages, and the size of each memory file. RSS would count a page of
// gcd's or ZGC's once for each view of it. Only root may look at those files.
func peakMegabytes(pid int, stop <-chan struct{}) float64 {
	var peak int64
	for {
		select {
		case <-stop:
			return float64(peak) / (1 << 20)
		case <-time.After(25 * time.Millisecond):
		}
		var total int64
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		for _, match := range resident.FindAllSubmatch(status, -1) {
			kilobytes, _ := strconv.ParseInt(string(match[1]), 10, 64)
			total += kilobytes << 10
		}
		blocks := map[uint64]int64{}
		links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/map_files/*", pid))
		for _, link := range links {
			var stat unix.Stat_t
			if name, _ := os.Readlink(link); strings.HasPrefix(name, "/memfd:") && unix.Stat(link, &stat) == nil {
				blocks[stat.Ino] = stat.Blocks
			}
		}
		for _, count := range blocks {
			total += count * 512
		}
		peak = max(peak, total)
	}
}

// stolenSeconds is the CPU time that the hypervisor has taken so far.
func stolenSeconds() float64 {
	stat, _ := os.ReadFile("/proc/stat")
	ticks, _ := strconv.ParseFloat(append(strings.Fields(string(stat)), make([]string, 9)...)[8], 64)
	return ticks / 100
}
