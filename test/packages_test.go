package test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func checkMainJob(t *testing.T, program string) {
	t.Helper()
	cmd := command(t, program, "bench", "cache", "--json", "--entries=50000", "--transactions=300000", "--heap=64M", "--threads=2")
	cmd.Dir = "/"
	output, _ := succeed(t, cmd)
	var result struct {
		Operations, Cycles uint64
		Latency            map[string]float64 `json:"latency_us"`
	}
	if err := json.Unmarshal([]byte(output), &result); err != nil || result.Operations != 300000 || result.Cycles == 0 || result.Latency["p99.9"] == 0 {
		t.Errorf("%v\n%s", err, output)
	}
}

func checkLinking(t *testing.T, root string, environment ...string) {
	t.Helper()
	checkMainJob(t, root+"/bin/gcd")
	source, _ := filepath.Abs(repository + "/examples/wordfreq.c")
	text := writeFile(t, t.TempDir()+"/text", "to be or not to be")
	for _, how := range []string{"", "--static"} {
		program := t.TempDir() + "/wordfreq"
		flags := run(t, append(environment, "PKG_CONFIG_PATH="+root+"/lib/pkgconfig", "sh", "-c", "pkg-config --cflags --libs gcd "+how)...)
		run(t, append([]string{"cc", "-o", program, source}, strings.Fields(strings.TrimPrefix(how, "-")+" "+flags)...)...)
		needed := strings.Contains(run(t, "objdump", "-p", program), "libgcd.so.0")
		if got := run(t, "LD_LIBRARY_PATH="+root+"/lib", program, text); got != "2 be\n1 not\n1 or\n2 to\n" || needed != (how == "") {
			t.Errorf("linked %q: %q", how, got)
		}
	}
}

func TestDebAndTarball(t *testing.T) {
	run(t, "make", "-C", repository, "deb", "tarball")
	folder := t.TempDir()
	run(t, "dpkg-deb", "--extract", glob(t, repository+"/build/gcd_*_amd64.deb")[0], folder)
	checkLinking(t, folder+"/usr", "PKG_CONFIG_SYSROOT_DIR="+folder)
	glob(t, folder+"/usr/lib/systemd/system/gcd.service")
	run(t, "tar", "-C", folder, "-xf", glob(t, repository+"/build/gcd-*.tar.gz")[0])
	checkLinking(t, glob(t, folder+"/gcd-*")[0])
}

// The module is fetched from a git repository of the files as they are now, through a redirection of
// its URL. Its dependencies come from the cache, which the build has filled.
func TestGoInstallAndVendoring(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	run(t, "sh", "-ec", `cd "$1"; mkdir "$0/gcd.git"; git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$0/gcd.git"
		cd "$0/gcd.git"; git init -q; git add -A; git -c user.name=test -c user.email=test@gcd.example commit -qm test; git tag v0.1.0`, folder, repository)
	run(t, "go", "mod", "download")
	cache := strings.TrimSpace(run(t, "go", "env", "GOMODCACHE"))
	inModule := func(script string) string {
		cmd := command(t, "GOFLAGS=-modcacherw -trimpath", "GOMODCACHE="+folder+"/cache", "GOBIN="+folder, "GOPRIVATE=gcd.example", "GONOSUMDB=*",
			"GOPROXY=file://"+cache+"/cache/download", "GIT_ALLOW_PROTOCOL=file:https", "GIT_CONFIG_COUNT=1",
			"GIT_CONFIG_KEY_0=url.file://"+folder+"/.insteadOf", "GIT_CONFIG_VALUE_0=https://gcd.example/", "sh", "-ec", script)
		cmd.Dir = folder + "/user"
		output, _ := succeed(t, cmd)
		return output
	}
	run(t, "mkdir", folder+"/user")
	inModule("go install " + module + "/cmd/gcd@v0.1.0")
	checkMainJob(t, folder+"/gcd")

	writeFile(t, folder+"/user/main.go", `package main
import "`+module+`"
func main() {
	heap, _ := gcd.Open("max=16M")
	t, _ := heap.Attach()
	for range 100_000 { gcd.NewBytes(t, 1000) }
	if heap.Stats()["cycles"] == 0 { panic("no cycle") }
}`)
	writeFile(t, folder+"/user/go.mod", "module user\ngo 1.26\nrequire "+module+" v0.1.0\ntool "+module+"/cmd/gcd\n")
	inModule("go mod tidy -e; go mod vendor; rm -rf ../cache; GOPROXY=off go run -mod=vendor .; GOPROXY=off go build -mod=vendor -o ../vendored " + module + "/cmd/gcd")
	checkMainJob(t, folder+"/vendored")
}

func TestTheManPageHasEveryCommandAndFlag(t *testing.T) {
	page, _ := os.ReadFile(repository + "/packaging/gcd.1")
	text := strings.ReplaceAll(string(page), `\-`, "-")
	var visit func(path ...string)
	visit = func(path ...string) {
		help := run(t, append(append([]string{gcd()}, path...), "--help")...)
		for _, flag := range regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+)`).FindAllStringSubmatch(help, -1) {
			if !strings.Contains(text, flag[1]) {
				t.Errorf("the page lacks %v %s", path, flag[1])
			}
		}
		_, commands, _ := strings.Cut(help, "Available Commands:")
		commands, _, _ = strings.Cut(commands, "\n\n")
		for _, name := range regexp.MustCompile(`(?m)^  (\w+)`).FindAllStringSubmatch(commands, -1) {
			if !strings.Contains(text, name[1]) {
				t.Errorf("the page lacks %v %s", path, name[1])
			}
			if name[1] != "completion" && name[1] != "help" {
				visit(append(path, name[1])...)
			}
		}
	}
	visit()
}

func TestBenchRefusesWhatCannotRun(t *testing.T) {
	fails(t, "the workloads are", gcd(), "bench", "tress")
	fails(t, "--threads is 0", gcd(), "bench", "trees", "--threads=0")
	fails(t, "give a size", gcd(), "bench", "cache", "--heap=big")
	fails(t, "no room for", gcd(), "bench", "cache", "--heap=16M")
	fails(t, "unknown option", gcd(), "bench", "gcold", "--options=fast=1")
	run(t, stressed, gcd(), "bench", "trees", "--depth=14", "--threads=3")
	run(t, stressed, gcd(), "bench", "gcold", "--live=8M", "--heap=32M", "--steps=100", "--mutations=500", "--threads=2", "--rate=2000")
}
