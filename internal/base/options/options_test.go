package options

import (
	"strings"
	"testing"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

func TestSizesAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]uint64{
		"1g": 1 << 30, "1G": 1 << 30, "1GiB": 1 << 30, "1.5 GB": 3 << 29, "1073741824": 1 << 30, " 64Mi ": 64 << 20, ".5t": 1 << 39, "512 B": 512,
	} {
		if got, err := Size(text); got != want || err != nil {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "G", "-1G", "1.5", "1X", "1GG", "1e9", "1..2M", "0x10", "NaN", "9999999999T", strings.Repeat("9", 400)} {
		if got, err := Size(text); err == nil {
			t.Errorf("%q was taken for %d", text, got)
		}
	}
}

func TestTheEnvironmentOverridesKeyByKey(t *testing.T) {
	o, err := Parse("max=1G, workers=3,verify=1,", " MAX = 64m ,stress=on", native.StoreDual)
	if err != nil || o.MaxBytes != 64<<20 || o.Workers != 3 || !o.Verify || o.Protection != mmu.ProtectAlways {
		t.Errorf("%+v, %v", o, err)
	}
}

func TestOptionsAsPeopleTypeThem(t *testing.T) {
	limits := mmu.Limits{Machine: 8 << 30, Cgroup: 256 << 20, CPUQuota: 0.5}
	for text, name := range map[string]string{
		"name=web max=64M": "web", "max = 64 MB name = my web": "my web", "name=web;max=64M;": "web", "name=web\r\nMAX=64M\r\n": "web",
		"max=25%": "", "max=25 %, socket=/a b,name=job id=7": "job id=7", "name=a;b; max=64M": "a;b", "max=67108864,name=1": "1",
	} {
		if o, err := ParseWithin(limits, text, "", 0); err != nil || o.MaxBytes != 64<<20 || o.Name != name || o.Workers != 1 {
			t.Errorf("%q: %+v, %v", text, o, err)
		}
	}
	for text, words := range map[string]string{
		"max=1,5G": `"1,5G" for option max: a size has no comma`, "soft=1,024M,log=1": `"1,024M"`, "workers=1,5": `"1,5"`,
		"max=64M mxa=1": `unknown option "mxa"`, "max 64M": "KEY=VALUE", "max=101%": "at most 100%", "max=%": "give a size", "max=1%": "at least 8M",
		"name=web socket=/s": "comma before", "max= log=1": "max needs a value",
	} {
		if _, err := ParseWithin(limits, text, "", 0); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"max=1G,workers=2", "soft=1.5 GB,pages=4k", "barrier=trap,debug.store=fenced", "=,,=", "max=1,5G"} {
		f.Add(seed, "", 0)
	}
	limits := mmu.ReadLimits()
	f.Fuzz(func(t *testing.T, program, environment string, barriers int) {
		o, err := ParseWithin(limits, program, environment, barriers)
		if err != nil {
			if code := native.CodeOf(err); code != native.CodeBadArgument && code != native.CodeMismatch {
				t.Errorf("error %d: %v", code, err)
			}
			return
		}
		if o.Workers < 1 || o.MaxBytes != 0 && o.MaxBytes < mmu.LeastHeap || uint(o.StoreBarrier) >= uint(len(StoreBarriers)) {
			t.Errorf("accepted %+v", o)
		}
	})
}
