package test

import (
	"debug/buildinfo"
	"encoding/json"
	"os"
	"os/exec"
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
	checkHosts(t, root)
	checkWasm(t, root)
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

func checkDocs(t *testing.T, root string) {
	t.Helper()
	doc := root + "/share/doc/gcd"
	links := 0
	for page := range strings.Lines(run(t, "find", doc, "-name", "*.md", "-not", "-path", "*/licenses/*")) {
		page = strings.TrimSpace(page)
		text, _ := os.ReadFile(page)
		for _, link := range regexp.MustCompile(`\]\(([^#:() ]+)[#)]`).FindAllSubmatch(text, -1) {
			links++
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), string(link[1]))); err != nil {
				t.Errorf("a link in %s: %v", page, err)
			}
		}
	}
	info, err := buildinfo.ReadFile(root + "/bin/gcd")
	if err != nil || len(info.Deps) == 0 || links < 20 {
		t.Fatalf("%d links, %v", links, err)
	}
	glob(t, doc+"/licenses/go/LICENSE")
	for _, module := range info.Deps {
		glob(t, doc+"/licenses/"+module.Path+"/*")
	}
}

// checkDefaults starts a daemon with every line of the file switched on.
func checkDefaults(t *testing.T, path string) {
	t.Helper()
	text, _ := os.ReadFile(path)
	settings := regexp.MustCompile(`GCD_\w+=.*`).FindAllString(string(text), -1)
	for _, variable := range regexp.MustCompile(`GCD_\w+`).FindAllString(run(t, gcd(), "serve", "--help"), -1) {
		if variable != "GCD_SOCKET" && !strings.Contains(string(text), "#"+variable+"=") {
			t.Errorf("%s lacks %s", path, variable)
		}
	}
	socket := sharedFolder(t) + "/socket"
	runDaemon(t, socket, command(t, append(settings, gcd(), "serve", "--socket", socket, "--metrics=127.0.0.1:0")...))
}

func checkMergedUsr(t *testing.T, root string) {
	t.Helper()
	run(t, "ln", "-s", "usr/bin", "usr/lib", root)
	project := t.TempDir()
	run(t, "cp", repository+"/examples/wordfreq.c", project)
	writeFile(t, project+"/CMakeLists.txt", `cmake_minimum_required(VERSION 3.16)
project(host C)
find_package(gcd REQUIRED)
message(STATUS "found in ${gcd_DIR}")
add_executable(host wordfreq.c)
target_link_libraries(host PRIVATE gcd::client)
`)
	if said := run(t, "PATH="+root+"/bin:"+os.Getenv("PATH"), "cmake", "-S", project, "-B", project+"/build"); !strings.Contains(said, root+"/lib/cmake") {
		t.Error(said)
	}
	run(t, "cmake", "--build", project+"/build")
}

// checkHostWithProbes links in both orders, since the linker keeps the first copy of the probes' base.
func checkHostWithProbes(t *testing.T, root string) {
	t.Helper()
	folder := t.TempDir()
	source := writeFile(t, folder+"/host.c", `#include <gcd.h>
#include <sys/sdt.h>
int main(int count, char **words) {
    DTRACE_PROBE1(host, began, words);
    return count > 1 && !gcd_open("");
}`)
	for _, library := range []string{root + "/lib/libgcd.a", root + "/lib/libgcd-client.a"} {
		for _, inputs := range [][]string{{source, library}, {"-Wl,-u,gcd_open_abi", library, source}} {
			run(t, append([]string{"cc", "-I" + root + "/include", "-pthread", "-o", folder + "/host"}, inputs...)...)
			run(t, folder+"/host")
			elf := run(t, "readelf", "--wide", "--sections", "--notes", folder+"/host")
			section := regexp.MustCompile(`\.stapsdt\.base +PROGBITS +(\w+)`).FindStringSubmatch(elf)
			if section == nil || !strings.Contains(elf, "Provider: host") || !strings.Contains(elf, "Provider: gcd") ||
				strings.Count(elf, "Base: 0x"+section[1]) != strings.Count(elf, "Provider: ") {
				t.Errorf("with %v:\n%s", inputs, elf)
			}
		}
	}
}

func TestInstallingUnderAPrivateUmask(t *testing.T) {
	folder := t.TempDir()
	run(t, "sh", "-c", `umask 077 && make -C "$0" install PREFIX="$1"`, repository, folder+"/prefix")
	if private := run(t, "find", folder+"/prefix", "-not", "-perm", "-o=r"); private != "" {
		t.Error(private)
	}
	checkDocs(t, folder+"/prefix")
}

func TestDebAndTarball(t *testing.T) {
	run(t, "make", "-C", repository, "deb", "tarball")
	folder, deb := t.TempDir(), glob(t, repository+"/build/gcd_*_amd64.deb")[0]
	succeed(t, exec.CommandContext(t.Context(), "lintian", "--fail-on=error", deb)) // on a busy machine, it outlasts command's limit
	run(t, "dpkg-deb", "--extract", deb, folder)
	checkDocs(t, folder+"/usr")
	checkDefaults(t, folder+"/etc/default/gcd")
	checkMergedUsr(t, folder)
	checkHostWithProbes(t, folder+"/usr")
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
