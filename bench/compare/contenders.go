package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"

	"gcd.example/gcd.git/bench"
)

const ours, control = "gcd", "control"

// contender is one way to run a workload.
type contender struct {
	name    string
	command func(c bench.Config) *exec.Cmd
}

func program(name, file string, environment ...string) contender {
	return contender{name, func(c bench.Config) *exec.Cmd {
		cmd := exec.Command(filepath.Join(folder, file), c.Arguments()...)
		cmd.Env = slices.Concat(os.Environ(), []string{"GCD_OPTIONS=" + c.Options}, environment)
		return cmd
	}}
}

func onMalloc(name string) contender {
	return program(name, "malloc", "GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.arena_max=1")
}

// gcd commits a heap of a given size at the start, as the JVMs do.
func gcd() contender {
	plain := program(ours, "gcd-0")
	return contender{ours, func(c bench.Config) *exec.Cmd {
		if c.HeapBytes != 0 {
			c.Options = fmt.Sprint("min=", c.HeapBytes)
		}
		return plain.command(c)
	}}
}

type jdk struct {
	java, version string
	numbers       []int // of the version
}

var installedJDK = sync.OnceValue(func() jdk {
	homes, _ := filepath.Glob("/usr/lib/jvm/*")
	if java, err := exec.LookPath("java"); err == nil {
		java, _ = filepath.EvalSymlinks(java)
		homes = append(homes, filepath.Dir(filepath.Dir(java)))
	}
	if home := os.Getenv("JAVA_HOME"); home != "" {
		homes = append(homes, home)
	}
	return newestJDK(homes)
})

func newestJDK(homes []string) jdk {
	newest := jdk{"java", "of an unknown version", []int{0}}
	for _, home := range homes {
		release, _ := os.ReadFile(filepath.Join(home, "release"))
		version := regexp.MustCompile(`JAVA_VERSION="([\d.]+)`).FindSubmatch(release)
		java, err := exec.LookPath(filepath.Join(home, "bin", "java"))
		if version == nil || err != nil {
			continue
		}
		found := jdk{java: java, version: string(version[1])}
		for _, digits := range regexp.MustCompile(`\d+`).FindAllString(found.version, -1) {
			n, _ := strconv.Atoi(digits)
			found.numbers = append(found.numbers, n)
		}
		if slices.Compare(found.numbers, newest.numbers) > 0 {
			newest = found
		}
	}
	return newest
}

// The first releases in which these collectors are generational, or can be.
const generationalZ, generationalZByDefault, generationalShenandoah = 21, 23, 24

func (j jdk) flags(collector string) []string {
	switch release := j.numbers[0]; {
	case collector == "ZGC" && release >= generationalZ && release < generationalZByDefault:
		return []string{"-XX:+UseZGC", "-XX:+ZGenerational"}
	case collector == "ZGC":
		return []string{"-XX:+UseZGC"}
	case collector == "Shenandoah" && release >= generationalShenandoah:
		return []string{"-XX:+UseShenandoahGC", "-XX:+UnlockExperimentalVMOptions", "-XX:ShenandoahGCMode=generational"}
	}
	return []string{"-XX:+Use" + collector + "GC"}
}

func (j jdk) String() string {
	switch name := "JDK " + j.version; {
	case j.numbers[0] >= generationalShenandoah:
		return name + ", with generational ZGC and generational Shenandoah"
	case j.numbers[0] >= generationalZ:
		return name + ", with generational ZGC"
	default:
		return name
	}
}

func jvm(name string) contender {
	return contender{name, func(c bench.Config) *exec.Cmd {
		j, heap := installedJDK(), fmt.Sprintf("%dm", c.HeapBytes>>20)
		return exec.Command(j.java, slices.Concat(j.flags(name), []string{"-Xms" + heap, "-Xmx" + heap,
			"-XX:+UseTransparentHugePages", "-XX:+AlwaysPreTouch", "-cp", folder, "Peer"}, c.Arguments())...)
	}}
}

func peers() []contender {
	return []contender{gcd(), jvm("G1"), jvm("Parallel"), jvm("ZGC"), jvm("Shenandoah"), program("Boehm", "boehm"), program("Go", "go")}
}
