package main

import (
	"fmt"
	"os/exec"

	"gcd.example/gcd.git/bench"
)

func jvm(name string) contender {
	flag := map[string]string{"G1": "G1", "Parallel": "Parallel", "ZGC": "Z", "Shenandoah": "Shenandoah"}[name]
	return contender{name, func(c bench.Config) *exec.Cmd {
		heap := fmt.Sprintf("%dm", c.HeapBytes>>20)
		return exec.Command("java", append([]string{"-XX:+Use" + flag + "GC", "-Xms" + heap, "-Xmx" + heap,
			"-XX:+UseTransparentHugePages", "-XX:+AlwaysPreTouch", "-cp", folder, "Peer"}, c.Arguments()...)...)
	}}
}

func peers() []contender {
	return []contender{
		program("gcd", "gcd-0"), jvm("G1"), jvm("Parallel"), jvm("ZGC"), jvm("Shenandoah"),
		program("Boehm", "boehm"), program("Go", "go"),
	}
}
