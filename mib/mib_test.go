package mib

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gosnmp/gosnmp"

	"trunkgate/internal/alarm"
	"trunkgate/internal/counter"
	"trunkgate/internal/view"
)

func TestTheFileIsWhatTheAgentServes(t *testing.T) {
	if file, _ := os.ReadFile("TRUNKGATE-MIB.txt"); string(file) != Text(DefaultEnterprise) {
		t.Error("run `make generate`, and check that the change only adds")
	}
}

var noc = User{Name: "noc", Auth: "sha256", AuthPassword: "example-auth", Priv: "aes", PrivPassword: "example-priv"}

// agent returns one whose socket is closed, so that a test can stand in for its goroutine.
func agent(t testing.TB) *Agent {
	v := view.View{Counters: map[string]uint64{"calls_started": 1 << 40}}
	for id := range uint32(50) {
		v.Alarms = append(v.Alarms, alarm.Alarm{ID: id + 1, Severity: "major", Text: strings.Repeat("警", 100)})
	}
	a, err := Start(Config{
		Settings: Settings{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Community: "c", Users: []User{noc}, Enterprise: DefaultEnterprise},
		Engine:   &Engine{id: "\x80\x00\x7e\xd9\x05abcdefgh", boots: 2, began: time.Now()}, View: func() view.View { return v }, Log: slog.Default(), Counters: &counter.Set{},
	})
	if err != nil {
		t.Fatal(err)
	}
	a.Close()
	return a
}

func TestOctetsOfAGetAndItsAnswer(t *testing.T) {
	const name = "060d2b0601040181fd590101020800" // tgCallsStarted.0
	request, _ := hex.DecodeString("3029020101040163a02102047fffff0102010002010030133011" + name + "0500")
	want := "302f020101040163a22702047fffff0102010002010030193017" + name + "4606010000000000"
	if got := hex.EncodeToString(agent(t).handle(request)); got != want {
		t.Errorf("got  %s\nwant %s\nfor %x", got, want, request)
	}
}

func v3Request(t testing.TB, a *Agent, change func(*gosnmp.SnmpPacket)) []byte {
	p := a.secured(noc.Name, gosnmp.AuthPriv|gosnmp.Reportable, 7)
	p.PDUType, p.RequestID, p.Variables = gosnmp.GetRequest, 9, []gosnmp.SnmpPDU{{Name: sysUpTime.String(), Type: gosnmp.Null}}
	change(p)
	data, err := p.MarshalMsg()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func v3Answer(t *testing.T, a *Agent, request []byte) (*gosnmp.SnmpPacket, int) {
	reply := a.handle(bytes.Clone(request))
	p, err := (&gosnmp.GoSNMP{Version: gosnmp.Version3, SecurityModel: gosnmp.UserSecurityModel, SecurityParameters: noc.parameters("")}).UnmarshalTrap(reply, true)
	if err != nil {
		t.Fatal(err)
	}
	return p, len(reply)
}

func TestARequestIsGoodFor150SecondsOfOneBoot(t *testing.T) {
	a := agent(t)
	request, began := v3Request(t, a, func(*gosnmp.SnmpPacket) {}), a.config.Engine.began
	for _, c := range []struct {
		later time.Duration
		boots uint32
		want  gosnmp.PDUType
	}{{0, 2, gosnmp.GetResponse}, {145 * time.Second, 2, gosnmp.GetResponse}, {152 * time.Second, 2, gosnmp.Report}, {0, 3, gosnmp.Report}} {
		a.config.Engine.began, a.config.Engine.boots = began.Add(-c.later), c.boots
		p, _ := v3Answer(t, a, request)
		if p.PDUType != c.want || c.want == gosnmp.Report && (p.Variables[0].Name != ".1.3.6.1.6.3.15.1.1.2.0" || p.MsgFlags != gosnmp.AuthNoPriv) {
			t.Errorf("%+v: got %v with %v", c, p.PDUType, p.Variables)
		}
	}
}

func TestABulkAnswerIsCutToTheManagersSizeAndAGetIsTooBig(t *testing.T) {
	a := agent(t)
	text := standing.column(moduleOID(DefaultEnterprise).with(objectsArc), standing.columns[4])
	for _, c := range []struct {
		pdu  gosnmp.PDUType
		size uint32
		want string
	}{{gosnmp.GetBulkRequest, 484, "NoError 1"}, {gosnmp.GetBulkRequest, 65000, "NoError 4"}, {gosnmp.GetNextRequest, 484, "TooBig 0"}, {gosnmp.GetNextRequest, 1400, "NoError 2"}} {
		p, size := v3Answer(t, a, v3Request(t, a, func(p *gosnmp.SnmpPacket) {
			p.PDUType, p.MsgMaxSize, p.MaxRepetitions = c.pdu, c.size, 1<<31-1
			p.Variables = []gosnmp.SnmpPDU{{Name: text.String(), Type: gosnmp.Null}, {Name: text.with(7).String(), Type: gosnmp.Null}}
		}))
		if got := fmt.Sprint(p.Error, " ", len(p.Variables)); got != c.want || size > min(int(c.size), maxMessage) {
			t.Errorf("%+v: got %s in %d octets", c, got, size)
		}
	}
}

func TestTheEngineKeepsItsIDAndCountsItsBoots(t *testing.T) {
	dir := t.TempDir()
	write := func(text string) { _ = os.WriteFile(filepath.Join(dir, engineFile), []byte(text), 0o600) }
	write(`{"format":1,"id":"80007ed9050102030405060708","boots":41}`) // format 1, which must stay readable
	for boots := uint32(42); boots < 44; boots++ {
		if e, err := Boot(dir, 99); err != nil || e.ID() != "0x80007ed9050102030405060708" || e.boots != boots {
			t.Fatalf("got %+v, %v", e, err)
		}
	}
	for text, want := range map[string]string{`{"format":2}`: "has format 2", `{"form`: "cannot be used", ``: "cannot be used"} {
		write(text)
		if _, err := Boot(dir, 99); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func FuzzAgent(f *testing.F) {
	a := agent(f)
	f.Add(v3Request(f, a, func(*gosnmp.SnmpPacket) {}))
	f.Add(v3Request(f, a, func(p *gosnmp.SnmpPacket) { p.MsgFlags = gosnmp.Reportable }))
	bulk, _ := (&gosnmp.SnmpPacket{Version: gosnmp.Version2c, Community: "c", PDUType: gosnmp.GetBulkRequest, MaxRepetitions: 9, Variables: []gosnmp.SnmpPDU{{Name: ".1.3", Type: gosnmp.Null}}}).MarshalMsg()
	f.Add(bulk)
	f.Fuzz(func(t *testing.T, data []byte) {
		h, _ := readHeader(data)
		if reply := a.handle(data); len(reply) > maxMessage || reply != nil && h.version != 3 && h.community != "c" {
			t.Fatalf("answered with %d octets", len(reply))
		}
	})
}
