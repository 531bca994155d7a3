package e2e

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"trunkgate/internal/config"
	"trunkgate/internal/sim"
)

func page(name string) string { return string(must(os.ReadFile(filepath.Join("../../docs", name)))) }

func TestTheManualNamesEveryCounter(t *testing.T) {
	runWithPCF(t, func(s *mcSite, _ *sim.PCF) { s.countersAreDescribed() })
}

func (s *site) countersAreDescribed() {
	for name := range s.status().Counters {
		contains(page("operations.md"), "`"+name+"`")
	}
}

func TestTheManualNamesEveryKeyAndItsExamplesAreValid(t *testing.T) {
	manual := page("configuration.md") + page("pt-interface.md") + page("pair.md") + page("mcx.md") + page("aircraft.md") + page("bearers.md") + page("monitoring.md")
	var walk func(reflect.Type)
	walk = func(section reflect.Type) {
		for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
			section = section.Elem()
		}
		for i := 0; section.Kind() == reflect.Struct && i < section.NumField(); i++ {
			if key := section.Field(i).Tag.Get("yaml"); key != "" {
				if walk(section.Field(i).Type); !regexp.MustCompile("[`.]" + key + "[`.]").MatchString(manual) {
					t.Errorf("%s is not described", key)
				}
			}
		}
	}
	walk(reflect.TypeFor[config.Config]())
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(manual, -1)
	for _, example := range examples {
		if _, err := config.Parse("example", example[1]); err != nil {
			t.Error(err)
		}
	}
	if len(examples) == 0 {
		t.Error("no example was found")
	}
}

func TestTheConformanceTableNamesOnlyTestsThatExist(t *testing.T) {
	var sources []byte
	check(filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			sources = append(sources, must(os.ReadFile(path))...)
		}
		return err
	}))
	named := regexp.MustCompile(`\b(Test|Benchmark)[A-Z0-9]\w*`).FindAllString(page("conformance.md"), -1)
	for _, name := range named {
		if !bytes.Contains(sources, []byte("\nfunc "+name+"(")) {
			t.Errorf("there is no %s", name)
		}
	}
	if len(named) < 16 {
		t.Errorf("only %d tests are named", len(named))
	}
}
