package test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const nobody = 65534

func wordfreq(t *testing.T, pkg string) string {
	t.Helper()
	return compile(t, "wordfreq-"+pkg, pkg, "cc", "-std=c11", repository+"/examples/wordfreq.c")
}

// goSources joins the Go files under a folder of the toolchain into one that anybody can read.
func goSources(t *testing.T, folder string) string {
	t.Helper()
	var all strings.Builder
	root := filepath.Join(strings.TrimSpace(run(t, "go", "env", "GOROOT")), "src", folder) + "/"
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && strings.HasSuffix(path, ".go") {
			var text []byte
			text, err = os.ReadFile(path)
			all.Write(text)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return writeFile(t, filepath.Join(work, "sources-"+filepath.Base(folder)), all.String())
}

func countedByCoreutils(t *testing.T, file string) string {
	t.Helper()
	return run(t, "LC_ALL=C", "sh", "-c", `tr -cs A-Za-z '\n' <"$0" | grep . | sort | uniq -c | sed 's/^ *//'`, file)
}

func TestWordfreqAgreesWithCoreutils(t *testing.T) {
	sources := goSources(t, "")
	cmd := command(t, "GCD_OPTIONS=max=64M", wordfreq(t, "gcd"), "--stats", sources)
	if os.Geteuid() == 0 {
		asUser(cmd, nobody)
	}
	got, stats := succeed(t, cmd)
	if got != countedByCoreutils(t, sources) {
		t.Error("the counts differ")
	}
	var cycles, relocated uint64
	if _, err := fmt.Sscanf(stats, "cycles %d\nrelocated_bytes %d", &cycles, &relocated); err != nil ||
		cycles < 100 || relocated < 64<<20 {
		t.Errorf("too little was collected: %v\n%s", err, stats)
	}
	t.Logf("%d distinct words\n%s", strings.Count(got, "\n"), stats)
}

func checkWordfreq(t *testing.T, pkg, folder string, environment ...string) {
	t.Helper()
	sources := goSources(t, folder)
	if run(t, append(environment, stressed, wordfreq(t, pkg), sources)...) != countedByCoreutils(t, sources) {
		t.Error("the counts differ")
	}
}

func TestWordfreqUnderStress(t *testing.T) { checkWordfreq(t, "gcd", "go") }

func TestWordfreqOnOddFiles(t *testing.T) {
	dir := t.TempDir()
	long := strings.Repeat("x", 3<<20)
	got := run(t, wordfreq(t, "gcd"), writeFile(t, dir+"/a", "\xef\xbb\xbfb B\r\nb\x00a1caf\xc3\xa9 ab"), writeFile(t, dir+"/empty", ""),
		writeFile(t, dir+"/b", "a "+long+" "+long))
	if want := "1 B\n2 a\n1 ab\n2 b\n1 caf\n2 " + long + "\n"; got != want {
		t.Errorf("got %.80q", got)
	}
	for _, path := range []string{dir + "/missing", dir} {
		output, err := command(t, wordfreq(t, "gcd"), dir+"/a", path).CombinedOutput()
		if err == nil || !strings.HasPrefix(string(output), "wordfreq: "+path+": ") {
			t.Errorf("%s: %v: %s", path, err, output)
		}
	}
}
