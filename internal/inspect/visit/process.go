package visit

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/inspect/door"
	"gcd.example/gcd.git/internal/service/wire"
)

// doorLink is how /proc shows a door.
const doorLink = "/memfd:" + door.FileName + " (deleted)"

// Processes returns the ID of every process.
func Processes() []int { return numbersIn("/proc") }

func numbersIn(folder string) (numbers []int) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if number, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers
}

type process struct {
	name    string
	uid     uint32
	id      int // /proc also answers to the ID of any of its threads
	stopped bool
}

func readProcess(folder string) (p process) {
	status, _ := os.ReadFile(folder + "/status")
	for line := range strings.Lines(string(status)) {
		switch key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ":\t"); key {
		case "Name":
			p.name = wire.PlainName(value)
		case "Tgid":
			p.id, _ = strconv.Atoi(value)
		case "Uid":
			_, _ = fmt.Sscan(value, new(uint32), &p.uid) // the effective one
		case "State":
			p.stopped = strings.HasPrefix(value, "T")
		}
	}
	return p
}

// mapsDoor spares most processes a search of their descriptors.
func mapsDoor(folder string) error {
	maps, err := os.Open(folder + "/maps")
	if err != nil {
		return err
	}
	defer func() { _ = maps.Close() }()
	for lines := bufio.NewScanner(maps); lines.Scan(); {
		if bytes.HasSuffix(lines.Bytes(), []byte(doorLink)) {
			return nil
		}
	}
	return ErrNoDoor
}

// findDoor looks in the keeper's table of descriptors, and then in the host's own, which is a Go program's only one.
func findDoor(folder string) (string, error) {
	if err := mapsDoor(folder); err != nil {
		return "", err
	}
	var tables []string
	for _, thread := range numbersIn(folder + "/task") {
		if task := fmt.Sprint(folder, "/task/", thread); readProcess(task).name == "gcd-keeper" {
			tables = append(tables, task+"/fd")
		}
	}
	for _, table := range append(tables, folder+"/fd") {
		for _, fd := range numbersIn(table) {
			path := fmt.Sprint(table, "/", fd)
			if link, _ := os.Readlink(path); link == doorLink && isOwners(fmt.Sprint(table, "info/", fd)) {
				return path, nil
			}
		}
	}
	if _, err := os.ReadDir(folder + "/fd"); errors.Is(err, fs.ErrPermission) {
		return "", err
	}
	return "", ErrNoDoor
}

// visiting marks a visitor's descriptor of a door, or else the visitor would seem to have the heaps too.
const visiting = unix.O_APPEND

func isOwners(fdinfo string) bool {
	var position, flags int
	text, _ := os.ReadFile(fdinfo)
	_, err := fmt.Sscanf(string(text), "pos: %d\nflags: %o", &position, &flags)
	return err == nil && flags&(visiting|unix.O_PATH) == 0
}

// openDoor opens nothing but a sealed memory file with a door's name and size, whatever the process has put at
// that number meanwhile. So root writes to no other file for it, and the mapping cannot shrink.
func openDoor(path string) (*os.File, error) {
	handle, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(handle) }()
	held := fmt.Sprint("/proc/self/fd/", handle)
	var status unix.Stat_t
	var system unix.Statfs_t
	if link, _ := os.Readlink(held); link != doorLink || unix.Fstatfs(handle, &system) != nil || system.Type != unix.TMPFS_MAGIC ||
		unix.Fstat(handle, &status) != nil || status.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, ErrNoDoor
	}
	file, err := os.OpenFile(held, os.O_RDWR|unix.O_NONBLOCK|visiting, 0)
	if err != nil {
		return nil, err
	}
	if seals, err := unix.FcntlInt(file.Fd(), unix.F_GET_SEALS, 0); err != nil || seals&door.Seals != door.Seals ||
		unix.Fstat(handle, &status) != nil || status.Size != door.Bytes {
		return nil, errors.Join(errOtherRelease, file.Close())
	}
	return file, nil
}
