package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/rivo/uniseg"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"gcd.example/gcd.git/internal/service/wire"
)

func psCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ps [ID|PID|NAME]...", Short: "List your heaps, or as root everybody's"}
	f, show := newFinder(cmd), reporter(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		l, err := f.list(args)
		if err != nil {
			return err
		}
		return showListing(l, show)
	}
	return cmd
}

type column struct {
	title string
	least int // its least width, which keeps gcd top's columns still
	left  bool
	cell  func(wire.Heap) string
}

var columns = []column{
	{"ID", 0, true, idOf},
	{"PID", 0, true, func(h wire.Heap) string { return strconv.Itoa(h.PID) }},
	{"USER", 0, true, func(h wire.Heap) string { return clip(userName(h.UID), 12) }},
	{"PHASE", 14, true, func(h wire.Heap) string { return clip(h.Phase, 14) }},
	{"LIVE", 5, false, func(h wire.Heap) string { return compact(h.Live) }},
	{"COMMIT", 0, false, func(h wire.Heap) string { return compact(h.Committed) }},
	{"LIMIT", 0, false, func(h wire.Heap) string { return compact(h.Limit) }},
	{"MAX", 5, false, func(h wire.Heap) string { return compact(h.Max) }},
	{"ALLOC/S", 0, false, func(h wire.Heap) string { return compact(uint64(h.AllocationRate)) }},
	{"CYCLES", 0, false, func(h wire.Heap) string { return strconv.FormatUint(h.Cycles, 10) }},
	{"STALLS", 0, false, func(h wire.Heap) string { return strconv.FormatUint(h.Stalls, 10) }},
}

// dispensable is the order in which columns make way for the names, until those have leastName or all they need.
// USER goes first if there is only one.
var dispensable = []string{"CYCLES", "ALLOC/S", "USER", "COMMIT", "STALLS", "PID", "PHASE"}

const leastName = 12

func showListing(l wire.Listing, show shower) error {
	return show(l, func(out io.Writer) {
		for _, line := range tabulate(l.Heaps, screenWidth()) {
			_, _ = fmt.Fprintln(out, line)
		}
		if l.Granted > l.Budget {
			_, _ = fmt.Fprintf(out, "%s is granted, %s over the budget of %s\n", readable(l.Granted), readable(l.Granted-l.Budget), readable(l.Budget))
		} else if l.Budget > 0 { // there is a daemon
			_, _ = fmt.Fprintf(out, "%s of the budget of %s is granted\n", readable(l.Granted), readable(l.Budget))
		}
	})
}

func screenWidth() int {
	if width, _ := strconv.Atoi(os.Getenv("COLUMNS")); width > 0 {
		return width
	}
	if width, _, _ := term.GetSize(int(os.Stdout.Fd())); width > 0 {
		return width
	}
	return 80
}

// tabulate returns a line of titles, and one for each heap.
func tabulate(heaps []wire.Heap, width int) []string {
	names := []string{"NAME"}
	for _, h := range heaps {
		names = append(names, h.Name)
	}
	var shown [][]string
	for _, c := range columns {
		shown = append(shown, c.cells(heaps))
		width -= widest(shown[len(shown)-1]) + 1
	}
	order := dispensable
	if !slices.ContainsFunc(heaps, func(h wire.Heap) bool { return h.UID != heaps[0].UID }) {
		order = append([]string{"USER"}, order...)
	}
	for _, title := range order {
		i := slices.IndexFunc(shown, func(cells []string) bool { return strings.TrimSpace(cells[0]) == title })
		if i >= 0 && width < min(widest(names), leastName) {
			width += widest(shown[i]) + 1
			shown = slices.Delete(shown, i, i+1)
		}
	}
	lines := make([]string, len(names))
	for row, name := range names {
		for _, cells := range shown {
			lines[row] += cells[row] + " "
		}
		lines[row] += clip(name, max(width, len("NAME")))
	}
	return lines
}

// cells returns the title and the heaps' values, padded to one width.
func (c column) cells(heaps []wire.Heap) []string {
	cells := []string{c.title}
	for _, h := range heaps {
		cells = append(cells, c.cell(h))
	}
	width := max(widest(cells), c.least)
	for i, cell := range cells {
		if padding := strings.Repeat(" ", width-uniseg.StringWidth(cell)); c.left {
			cells[i] = cell + padding
		} else {
			cells[i] = padding + cell
		}
	}
	return cells
}

func widest(cells []string) (width int) {
	for _, cell := range cells {
		width = max(width, uniseg.StringWidth(cell))
	}
	return width
}

// clip ends a text that is too wide with a plus sign, as ps does.
func clip(text string, width int) string {
	for runes := []rune(text); uniseg.StringWidth(text) > width; text = string(runes) + "+" {
		runes = runes[:len(runes)-1]
	}
	return text
}

// compact writes a size in five characters at most, as an option would take it.
func compact(bytes uint64) string {
	size, units := float64(bytes)/(1<<20), "MGTPE"
	for ; math.Round(size) >= 10000; units = units[1:] {
		size /= 1024
	}
	if size < 99.95 {
		return fmt.Sprintf("%.1f%c", size, units[0])
	}
	return fmt.Sprintf("%.0f%c", size, units[0])
}

func userName(uid uint32) string {
	id := strconv.Itoa(int(uid))
	if u, err := user.LookupId(id); err == nil {
		return u.Username
	}
	return id
}
