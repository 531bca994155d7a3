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
	if c.SNMP != nil {
		checkSNMP(r, c.SNMP)
	}
	c.checkAdmin(r)
	c.checkRecords(r)
	c.checkListeners(r)
}

func (c *Config) checkRecords(r *report) {
	r.need(c.Records.KeepDays >= 1 && c.Records.KeepDays <= 36500, "records.keep_days", "must be 1 to 36500")
	r.need(c.Records.MaxMB >= 32 && c.Records.MaxMB <= 1<<20, "records.max_mb", "must be 32 to 1048576")
	r.need(c.Trace.BufferMB >= 0 && c.Trace.BufferMB <= 1024, "trace.buffer_mb", "must be 1 to 1024, or 0 for no tracing")
	if hep := c.Trace.HEP; hep != nil {
		r.peer("trace.hep.", "hep", hep.Address)
		r.need(c.Trace.BufferMB > 0, "trace.hep", "needs a trace.buffer_mb above 0")
		r.need(hep.ID >= 0 && hep.ID <= math.MaxInt32, "trace.hep.id", "must be 0 to 2147483647")
		r.need(len(hep.Password) <= 255, "trace.hep.password", "must be at most 255 octets")
	}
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
	for i, proxy := range s.Proxies {
		key := fmt.Sprintf("epoc.proxies[%d].address", i)
		r.need(proxy.Address.Port() != 0, key, "must give its IP address and port")
		r.reachable(key, proxy.Address.Addr())
		r.need(!slices.Contains(s.Proxies[:i], proxy), key, fmt.Sprintf("%s is used twice", proxy.Address))
		for _, trunk := range s.Trunks {
			overlap := trunk.Address == proxy.Address || trunk.AnyPort && trunk.Address.Addr() == proxy.Address.Addr()
			r.need(!overlap, key, fmt.Sprintf("%s cannot be told from the trunk %s", proxy.Address, trunk.Name))
		}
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
			r.oneOf(key+"codecs", string(codec), string(media.NVOC), string(media.NVOCFEC), string(media.PCMA), string(media.PCMU))
		}
		if err := core.Profile.Check(); err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				name, problem, _ := strings.Cut(line, ": ")
				r.fault(key+"profile."+name, problem)
			}
		}
	}
}
