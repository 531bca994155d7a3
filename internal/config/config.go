// Package config reads and checks the configuration file.
package config

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"trunkgate/a2"
	"trunkgate/epoc"
	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/charset"
	"trunkgate/internal/floor"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/record"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/textfile"
	"trunkgate/internal/trace"
	"trunkgate/internal/transcode"
	"trunkgate/mcx"
	"trunkgate/mib"
	"trunkgate/pcf"
	"trunkgate/pdt"
)

const (
	maxFileSize = 1 << 20
	// DefaultRealm does not follow the box's address: stored digests depend on it.
	DefaultRealm = "trunkgate"
)

// Config is the whole file. A nil section is switched off.
type Config struct {
	DataDir string         `yaml:"data_dir"`
	Log     Log            `yaml:"log"`
	Admin   Admin          `yaml:"admin"`
	Media   Media          `yaml:"media"`
	Floor   floor.Timers   `yaml:"floor"`
	EPoC    *epoc.Settings `yaml:"epoc"`
	PDT     *pdt.Settings  `yaml:"pdt"`
	MCX     *mcx.Settings  `yaml:"mcx"`
	A2      *a2.Settings   `yaml:"a2"`
	PCF     *pcf.Settings  `yaml:"pcf"`
	HA      *ha.Settings   `yaml:"ha"`

	SNMP *mib.Settings `yaml:"snmp"`
	// Transcoding is on with its defaults if there is an mcx section.
	Transcoding *transcode.Settings `yaml:"transcoding"`
	Listening   gateway.Listening   `yaml:"ambient_listening"`
	Records     record.Settings     `yaml:"records"`
	Trace       trace.Settings      `yaml:"trace"`

	// Path is that of the file, if there is one.
	Path string
}

// Log is the log section.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
}

// Admin is the admin section.
type Admin struct {
	Listen      netip.AddrPort `yaml:"listen"`
	Certificate string         `yaml:"certificate"`
	Key         string         `yaml:"key"`
	// MapTiles is the URL of the console's map, with {z}, {x} and {y} in it.
	MapTiles string `yaml:"map_tiles"`
}

// Media is the media section.
type Media struct {
	Address netip.Addr `yaml:"address"`
	// Advertise is the address that peers reach, if the box is behind 1:1 NAT.
	Advertise netip.Addr `yaml:"advertise"`
	Ports     PortRange  `yaml:"ports"`
}

// Public returns the address to put in session descriptions.
func (m Media) Public() netip.Addr {
	if m.Advertise.IsValid() {
		return m.Advertise
	}
	return m.Address
}

// PortRange is written FIRST-LAST.
type PortRange struct{ First, Last uint16 }

func parsePortRange(text string) (PortRange, error) {
	from, to, _ := strings.Cut(text, "-")
	first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 16)
	last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 16)
	if errFirst != nil || errLast != nil || first < 1024 || last < first+first%2+1 {
		return PortRange{}, errors.New("must be a range such as 20000-29999, within 1024-65535, with at least one even port and the next")
	}
	return PortRange{uint16(first), uint16(last)}, nil
}

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

func base() Config {
	return Config{
		DataDir: DefaultDataDir,
		Log:     Log{Level: "info", Format: "text"},
		Admin:   Admin{Listen: netip.AddrPortFrom(loopback, 8470)},
		Media:   Media{Address: loopback, Ports: PortRange{20000, 29999}},
		Floor:   floor.DefaultTimers(),

		Listening: gateway.Listening{MaxDuration: 30 * time.Minute},
		Records:   record.Settings{KeepDays: 184, MaxMB: 20 << 10, MessageText: true}, // the longest six months
		Trace:     trace.Settings{BufferMB: 16},
	}
}

func epocDefaults() epoc.Settings {
	return epoc.Settings{
		Listen: netip.AddrPortFrom(loopback, 5060), Realm: DefaultRealm, NonceLifetime: time.Minute,
		MaxExpires: time.Hour, Heartbeat: 30 * time.Second, T1: sipstack.DefaultT1,
		TextEncoding: charset.UTF16BE, LocationCycle: time.Minute,
	}
}

// applyDefaults is called on each section or list element that the file has.
func applyDefaults(section any) {
	switch s := section.(type) {
	case *epoc.Settings:
		*s = epocDefaults()
	case *mib.Settings:
		*s = mib.Settings{Listen: netip.AddrPortFrom(loopback, 161), Heartbeat: time.Minute, Enterprise: mib.DefaultEnterprise}
	case *mib.User:
		*s = mib.User{Auth: "sha256", Priv: "aes"}
	case *ha.Settings:
		s.Timeout = ha.DefaultTimeout
	case *a2.Settings:
		*s = a2.Settings{Device: "a2tun0", MTU: 1400, FirstPort: 30000, LastPort: 32499, DSCP: 40, LinkKbps: 20_000, Quiet: 10 * time.Second}
	case *pcf.Settings:
		*s = pcf.Settings{Timeout: 30 * time.Second, Retry: time.Second, PatchForm: "auto", CommandMediaType: "CONTROL", CommandKbps: 256, VideoKbps: 4000}
	case *mcx.Settings:
		*s = mcx.Settings{
			Listen: netip.AddrPortFrom(loopback, 5090), Heartbeat: 5 * time.Second, T1: sipstack.DefaultT1,
			SessionExpires: 30 * time.Minute, MinSession: 90 * time.Second, VideoSenders: 4, VideoAudio: true, FileLifetime: 24 * time.Hour,
		}
	case *mcx.PeerSettings:
		*s = mcx.PeerSettings{Transport: "udp", Codecs: []media.Codec{media.AMRWB, media.AMR, media.PCMA}, VideoSSRCField: 23}
	case *pdt.Settings:
		*s = pdt.Settings{Listen: netip.AddrPortFrom(loopback, 5070), Node: "gw.pdt.cn", Heartbeat: 5 * time.Second}
	case *pdt.CoreSettings:
		*s = pdt.CoreSettings{Codecs: []media.Codec{media.NVOC, media.NVOCFEC, media.PCMA}, Profile: profile.Default()}
	}
}

// DefaultDataDir is in the working directory, or beside the file.
const DefaultDataDir = "data"

// Load reads the file at path. With an empty path it returns one box on
// loopback with the ePoC side on. Paths in the file are relative to the file.
func Load(path string) (Config, error) {
	if path == "" {
		c := base()
		c.EPoC = new(epocDefaults())
		return c, nil
	}
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return Config{}, err
	}
	c, err := Parse(path, text)
	if err != nil {
		return Config{}, err
	}
	c.Path = path
	paths := []*string{&c.DataDir, &c.Admin.Certificate, &c.Admin.Key}
	for _, s := range c.secrets() {
		paths = append(paths, s.file)
	}
	if c.EPoC != nil {
		paths = append(paths, &c.EPoC.Certificate, &c.EPoC.Key)
	}
	if c.MCX != nil {
		paths = append(paths, &c.MCX.Certificate, &c.MCX.Key, &c.MCX.CA)
	}
	if c.PCF != nil {
		paths = append(paths, &c.PCF.Certificate, &c.PCF.Key, &c.PCF.CA)
	}
	if c.Transcoding != nil {
		paths = append(paths, &c.Transcoding.Worker, &c.Transcoding.Vocoder)
	}
	for _, p := range paths {
		if *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(filepath.Dir(path), *p)
			if c.Transcoding != nil && (p == &c.Transcoding.Worker || p == &c.Transcoding.Vocoder) {
				*p, _ = filepath.Abs(*p) // a bare name would be searched for
			}
		}
	}
	return c, nil
}

// DataDirOf returns a file's data_dir even if the rest of it is wrong, so that
// the daemon can still be reached while its file is being mended.
func DataDirOf(path string) (string, error) {
	c, err := Load(path)
	if err == nil {
		return c.DataDir, nil
	}
	text, _ := textfile.Read(path, maxFileSize)
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "data_dir:") {
			continue
		}
		if alone, fault := Parse(path, line); fault == nil {
			if filepath.IsAbs(alone.DataDir) {
				return alone.DataDir, nil
			}
			return filepath.Join(filepath.Dir(path), alone.DataDir), nil
		}
	}
	return "", err
}

// Witness reports whether this member is one.
func (c *Config) Witness() bool {
	if c.HA == nil {
		return false
	}
	self, _ := c.HA.Self()
	return self.Witness
}

// Certificates returns the files of those that the box shows, by key.
func (c *Config) Certificates() map[string]string {
	files := map[string]string{"admin.certificate": c.Admin.Certificate}
	if c.EPoC != nil {
		files["epoc.certificate"] = c.EPoC.Certificate
	}
	if c.MCX != nil {
		files["mcx.certificate"] = c.MCX.Certificate
	}
	if c.PCF != nil {
		files["pcf.certificate"] = c.PCF.Certificate
	}
	maps.DeleteFunc(files, func(_, path string) bool { return path == "" })
	return files
}

// Parse reads a file's text, and reports every fault in it with its line.
func Parse(name, text string) (Config, error) {
	c, r := base(), report{name: name, lines: map[string]int{}}
	if r.decode(text, &c); len(r.faults) == 0 {
		c.check(&r)
	}
	return c, errors.Join(r.faults...)
}

// A report gathers a file's faults.
type report struct {
	name   string
	lines  map[string]int // by key, such as pdt.cores[0].name
	faults []error
}

// fault records a problem at a key's line, or that of the nearest key above it.
func (r *report) fault(key, problem string) {
	at := key
	for at != "" && r.lines[at] == 0 {
		at = at[:max(strings.LastIndexAny(at, ".["), 0)]
	}
	r.faults = append(r.faults, fmt.Errorf("%s: line %d: %s: %s", r.name, max(r.lines[at], 1), key, problem))
}
