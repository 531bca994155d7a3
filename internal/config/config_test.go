package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const sample = `data_dir: ./data
admin: {listen: "127.0.0.1:8470"}
media: {address: 127.0.0.1, ports: 20000-29999}
epoc:
  listen: 127.0.0.1:5060   # 终端
pdt:
  listen: 127.0.0.1:5070
  node: gw.pdt.cn
  heartbeat: 5s
  cores:
    - {name: 市局, address: "127.0.0.1:5080", areas: [328]}
    - name: county
      address: 127.0.0.1:5081
      areas: [329]
      profile: {packet_time: 40ms, operations: {revoke: 9}}
`

func TestDefaultsSurviveAtEveryDepth(t *testing.T) {
	c, err := Parse("f", sample)
	if err != nil {
		t.Fatal(err)
	}
	city, county := c.PDT.Cores[0].Profile, c.PDT.Cores[1].Profile
	if c.EPoC.Heartbeat != 30*time.Second || city.PacketTime != 60*time.Millisecond || city.Operations.Revoke != 7 ||
		county.PacketTime != 40*time.Millisecond || county.Operations.Revoke != 9 || county.Operations.Idle != 6 {
		t.Fatalf("got %+v\n%+v", c.EPoC, c.PDT)
	}
}

func TestASectionLeftOutIsOffExceptWithNoFile(t *testing.T) {
	for _, text := range []string{"", "# nothing\n", "---\ndata_dir: x\n"} {
		if c, err := Parse("f", text); err != nil || c.EPoC != nil || c.PDT != nil || !c.Admin.Listen.Addr().IsLoopback() {
			t.Errorf("%q: %+v, %v", text, c, err)
		}
	}
	bare, _ := Parse("f", "epoc:\n")
	if c, err := Load(""); err != nil || c.EPoC.Listen.String() != "127.0.0.1:5060" || !reflect.DeepEqual(c, bare) {
		t.Errorf("with no file: %+v, %v", c, err)
	}
}

func TestFaultsNameTheirLineAndWhatIsAllowed(t *testing.T) {
	for _, c := range [][3]string{
		{"  heartbeat:", "  hartbeat:", `f: line 9: pdt.hartbeat: unknown key; the nearest known key is "heartbeat"`},
		{"epoc:", "ePoC:", `f: line 4: ePoC: unknown key; the nearest known key is "epoc"`},
		{"revoke: 9", "revok: 9", `f: line 15: pdt.cores[1].profile.operations.revok: unknown key; the nearest known key is "revoke"`},
		{"5s", "5", `f: line 9: pdt.heartbeat: "5" must be a time with its unit, such as 500ms, 5s or 2m`},
		{"5s", "1ms", `f: line 9: pdt.heartbeat: 1ms must be 50ms to 5m0s`},
		{" 5s", "", `f: line 9: pdt.heartbeat: has no value; give one or remove the line`},
		{"[329]", "[328]", `f: line 14: pdt.cores[1].areas: 328 is served by 市局 already`},
		{"[329]", "[900]", `f: line 14: pdt.cores[1].areas: 900 must be 328 to 806`},
		{"[329]", "329", `f: line 14: pdt.cores[1].areas: must be a list, such as [329]`},
		{"      address: 127.0.0.1:5081\n", "", `f: line 12: pdt.cores[1].address: must give its IP address and port`},
		{"40ms", "50ms", `f: line 15: pdt.cores[1].profile.packet_time: 50ms must be 20ms to 120ms in steps of 20ms`},
		{":5070", ":5060", `f: line 7: pdt.listen: 127.0.0.1:5060 is taken by epoc.listen`},
		{"address: 127.0.0.1,", "address: 0.0.0.0,", `f: line 3: media.address: 0.0.0.0 cannot be given to peers; name one address, or set media.advertise`},
		{"20000-29999", "20001-20002", `f: line 3: media.ports: "20001-20002" must be a range such as 20000-29999, within 1024-65535, with at least one even port and the next`},
		{"  node: gw.pdt.cn", "  listen: 127.0.0.1:1", `f: line 8: mapping key "listen" already defined at [7:3]`},
		{"pdt:", "---\npdt:", `f: line 7: a second YAML document begins; remove the ---`},
	} {
		if _, err := Parse("f", strings.Replace(sample, c[0], c[1], 1)); err == nil || err.Error() != c[2] {
			t.Errorf("got  %v\nwant %s", err, c[2])
		}
	}
}

func TestEveryFaultIsReportedAtOnce(t *testing.T) {
	if _, err := Parse("f", "a: 1\nlog: {b: 2}\n"); err == nil || strings.Count(err.Error(), "unknown key") != 2 {
		t.Fatal(err)
	}
}

func TestAFileFromWindowsAndPathsRelativeToIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.yaml")
	gbk := strings.NewReplacer("市局", "\xca\xd0\xbe\xd6", "终端", "", "\n", "\r\n").Replace(sample)
	if err := os.WriteFile(path, []byte(gbk), 0o600); err != nil {
		t.Fatal(err)
	}
	if c, err := Load(path); err != nil || c.PDT.Cores[0].Name != "市局" || c.DataDir != filepath.Join(filepath.Dir(path), "data") {
		t.Fatalf("got %+v, %v", c, err)
	}
}

func TestVoiceOnLoopbackWithSignallingElsewhereIsWarnedOf(t *testing.T) {
	if c, err := Parse("f", `epoc: {listen: ":5060"}`); err != nil || len(c.Warnings()) != 1 {
		t.Fatalf("got %v, %v", c.Warnings(), err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("f", text); err != nil && !strings.HasPrefix(err.Error(), "f: ") {
			t.Fatalf("an error that does not name the file: %v", err)
		}
	})
}
