package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"trunkgate/epoc"
	"trunkgate/internal/charset"
	"trunkgate/internal/media"
	"trunkgate/internal/transcode"
	"trunkgate/pdt"
	"trunkgate/pdt/numbering"
)

var (
	hostName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)
	peerName = regexp.MustCompile(`^[\pL\pN._ -]{1,32}$`)
)

func (r *report) need(ok bool, key, problem string) {
	if !ok {
		r.fault(key, problem)
	}
}

func (r *report) between(key string, d, least, most time.Duration) {
	r.need(d >= least && d <= most, key, fmt.Sprintf("%v must be %v to %v", d, least, most))
}

func (r *report) oneOf(key, value string, allowed ...string) {
	r.need(slices.Contains(allowed, value), key, fmt.Sprintf("%q must be one of %s", value, strings.Join(allowed, ", ")))
}

func (r *report) reachable(key string, a netip.Addr) {
	r.need(!a.IsUnspecified() && !a.IsMulticast(), key, fmt.Sprintf("%s must be the address of one host", a))
}

func (c *Config) check(r *report) {
	r.need(c.DataDir != "", "data_dir", "must name a directory")
	r.oneOf("log.level", c.Log.Level, "debug", "info", "warn", "error")
	r.oneOf("log.format", c.Log.Format, "text", "json")
	r.need(!c.Media.Address.IsUnspecified() || c.Media.Advertise.IsValid(), "media.address",
		fmt.Sprintf("%s cannot be given to peers; name one address, or set media.advertise", c.Media.Address))
	r.reachable("media.advertise", c.Media.Advertise)
	const least = 50 * time.Millisecond
	r.between("floor.end_of_media", c.Floor.EndOfMedia, least, 6*time.Second)
	r.between("floor.stop_talking", c.Floor.StopTalking, least, time.Hour)
	r.between("floor.grace", c.Floor.Grace, 0, time.Minute)
	r.between("floor.inactivity", c.Floor.Inactivity, least, 24*time.Hour)
	r.between("floor.idle_repeat", c.Floor.IdleRepeat, least, time.Minute)
	r.between("floor.revoke_repeat", c.Floor.RevokeRepeat, least, time.Minute)
	r.between("floor.retry_after", c.Floor.RetryAfter, 0, 30*time.Second)
	r.between("ambient_listening.max_duration", c.Listening.MaxDuration, least, 24*time.Hour)
	for _, number := range c.Listening.Dispatchers {
		r.need(number != "" && strings.Trim(number, "0123456789") == "", "ambient_listening.dispatchers", fmt.Sprintf("%q must be a dialled number such as 328100", number))
	}
	if c.EPoC != nil {
		checkEPoC(r, c.EPoC)
	}
	if c.PDT != nil {
		checkPDT(r, c.PDT)
	}
	if c.MCX != nil {
		checkMCX(r, c.MCX)
		c.Transcoding = cmp.Or(c.Transcoding, &transcode.Settings{})
	}
	if c.A2 != nil {
		c.checkA2(r)
	}
	if c.PCF != nil {
		checkPCF(r, c.PCF)
	}
	if t := c.Transcoding; t != nil {
		r.need(t.Workers >= 0 && t.Workers <= 64, "transcoding.workers", "must be 1 to 64, or 0 for one to every two processors")
		r.need(!t.LabStandIn || t.Vocoder != "", "transcoding.lab_stand_in", "needs transcoding.vocoder")
	}
	if c.HA != nil {
		checkHA(r, c.HA)
	}
	c.checkListeners(r)
}

func checkEPoC(r *report, s *epoc.Settings) {
	r.need((s.Certificate == "") == (s.Key == ""), "epoc.certificate", "goes together with epoc.key; give both, or neither for a generated pair")
	r.need(hostName.MatchString(s.Realm), "epoc.realm", fmt.Sprintf("%q must be 1 to 64 letters, digits, dots and hyphens", s.Realm))
	r.reachable("epoc.advertise", s.Advertise)
	r.between("epoc.nonce_lifetime", s.NonceLifetime, 100*time.Millisecond, time.Hour)
	r.between("epoc.max_expires", s.MaxExpires, time.Second, 24*time.Hour)
	r.between("epoc.heartbeat", s.Heartbeat, time.Second, 600*time.Second) // table 13
	r.between("epoc.t1", s.T1, 10*time.Millisecond, 2*time.Second)
	r.between("epoc.location_cycle", s.LocationCycle, 0, 18*time.Hour)
	r.oneOf("epoc.text_encoding", strings.ToUpper(s.TextEncoding), charset.UTF16BE, charset.UTF16LE, charset.UTF8, charset.GB18030)
	for i, status := range s.StatusTexts {
		r.need(status.Code >= 0 && status.Code <= math.MaxUint16 && status.Text != "", fmt.Sprintf("epoc.status_texts[%d]", i), "needs a code from 0 to 65535 and a text")
	}
	for i, trunk := range s.Trunks {
		key := fmt.Sprintf("epoc.trunks[%d].", i)
		r.peer(key, trunk.Name, trunk.Address)
		for _, other := range s.Trunks[:i] {
			r.need(other.Name != trunk.Name, key+"name", fmt.Sprintf("%q is used twice", trunk.Name))
			overlap := other.Address == trunk.Address || (other.AnyPort || trunk.AnyPort) && other.Address.Addr() == trunk.Address.Addr()
			r.need(!overlap, key+"address", fmt.Sprintf("%s cannot be told from %s", trunk.Address, other.Name))
		}
		r.need(len(trunk.Numbers) > 0, key+"numbers", "must list the numbers that the trunk may speak for, such as [32820200-32820299]")
	}
}

func (r *report) peer(key, name string, address netip.AddrPort) {
	r.need(peerName.MatchString(name), key+"name", fmt.Sprintf("%q must be 1 to 32 letters, digits, dots and hyphens", name))
	r.need(address.Port() != 0, key+"address", "must give its IP address and port")
	r.reachable(key+"address", address.Addr())
}

func checkPDT(r *report, s *pdt.Settings) {
	r.need(hostName.MatchString(s.Node), "pdt.node", fmt.Sprintf("%q must be a host name such as gw.pdt.cn", s.Node))
	r.between("pdt.heartbeat", s.Heartbeat, 50*time.Millisecond, 5*time.Minute)
	r.reachable("pdt.media_address", s.MediaAddress)
	r.need(len(s.Cores) > 0, "pdt.cores", "must list at least one core; remove the pdt section to switch it off")
	served := map[int]string{}
	for i, core := range s.Cores {
		key, before := fmt.Sprintf("pdt.cores[%d].", i), s.Cores[:i]
		r.peer(key, core.Name, core.Address)
		r.need(!slices.ContainsFunc(before, func(c pdt.CoreSettings) bool { return c.Name == core.Name }), key+"name", fmt.Sprintf("%q is used twice", core.Name))
		r.reachable(key+"location_address", core.LocationAddress.Addr())
		r.need(!slices.ContainsFunc(before, func(c pdt.CoreSettings) bool { return c.Address == core.Address }), key+"address", fmt.Sprintf("%s is used twice", core.Address))
		r.need(len(core.Areas) > 0, key+"areas", "must list the areas that the core serves, such as [328]")
		for _, area := range core.Areas {
			r.need(area >= numbering.FirstArea && area <= numbering.LastArea, key+"areas", fmt.Sprintf("%d must be %d to %d", area, numbering.FirstArea, numbering.LastArea))
			r.need(served[area] == "", key+"areas", fmt.Sprintf("%d is served by %s already", area, served[area]))
			served[area] = core.Name
		}
		r.need(len(core.Codecs) > 0, key+"codecs", "must list at least one codec")
		for _, codec := range core.Codecs {
			r.oneOf(key+"codecs", string(codec), string(media.NVOC), string(media.NVOCFEC), string(media.PCMA))
		}
		if err := core.Profile.Check(); err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				name, problem, _ := strings.Cut(line, ": ")
				r.fault(key+"profile."+name, problem)
			}
		}
	}
}

type listener struct {
	key      string
	address  netip.AddrPort
	udp, tcp bool
}

func (c *Config) listeners() []listener {
	list := []listener{{"admin.listen", c.Admin.Listen, false, true}}
	if c.EPoC != nil {
		list = append(list, listener{"epoc.listen", c.EPoC.Listen, true, true}, listener{"epoc.tls_listen", c.EPoC.TLSListen, false, true},
			listener{"epoc.https_listen", c.EPoC.HTTPSListen, false, true}, listener{"epoc.location_listen", c.EPoC.LocationListen, true, false})
	}
	if c.PDT != nil {
		list = append(list, listener{"pdt.listen", c.PDT.Listen, true, false})
	}
	if c.MCX != nil {
		list = append(list, listener{"mcx.listen", c.MCX.Listen, true, true}, listener{"mcx.tls_listen", c.MCX.TLSListen, false, true},
			listener{"mcx.files_listen", c.MCX.FilesListen, false, true})
	}
	if c.PCF != nil {
		list = append(list, listener{"pcf.callback_listen", c.PCF.CallbackListen, false, true})
	}
	if c.HA != nil {
		self, _ := c.HA.Self()
		list = append(list, listener{"ha.members", self.Address, false, true})
	}
	return slices.DeleteFunc(list, func(l listener) bool { return l.address.Port() == 0 })
}

func (c *Config) checkListeners(r *report) {
	list := c.listeners()
	for i, l := range list {
		for _, other := range list[:i] {
			a, b := l.address.Addr(), other.address.Addr()
			clash := l.address.Port() == other.address.Port() && (l.udp && other.udp || l.tcp && other.tcp) && (a == b || a.IsUnspecified() || b.IsUnspecified())
			r.need(!clash, l.key, fmt.Sprintf("%s is taken by %s", l.address, other.key))
		}
	}
}

// Warnings lists what is allowed, but most likely not meant.
func (c *Config) Warnings() []string {
	var warnings []string
	if c.HA != nil && !c.virtual(c.Media.Address) {
		warnings = append(warnings, fmt.Sprintf("media.address %s is not a virtual address, so calls will lose their voice in a takeover", c.Media.Address))
	}
	if c.Transcoding != nil && c.Transcoding.LabStandIn {
		warnings = append(warnings, "transcoding.lab_stand_in is set: real radios and terminals will play the transcoded voice as noise")
	}
	for _, l := range c.listeners() {
		own := l.key == "pdt.listen" && c.PDT.MediaAddress.IsValid() || strings.HasPrefix(l.key, "mcx.") && c.MCX.MediaAddress.IsValid()
		service := l.key != "admin.listen" && l.key != "ha.members"
		if service && c.HA != nil && !c.virtual(l.address.Addr()) && !l.address.Addr().IsUnspecified() {
			warnings = append(warnings, fmt.Sprintf("%s is %s, which is not a virtual address and so will not move in a takeover", l.key, l.address))
		}
		if service && !own && !l.address.Addr().IsLoopback() && c.Media.Public().IsLoopback() {
			warnings = append(warnings, fmt.Sprintf("%s is %s but media.address is on loopback, so calls from other hosts will have no voice", l.key, l.address))
		}
	}
	return warnings
}
