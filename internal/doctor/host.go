package doctor

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"trunkgate/a2"
	"trunkgate/internal/config"
	"trunkgate/internal/host"
	"trunkgate/internal/tun"
)

const (
	wantedBuffer = 4 << 20
	wantedFiles  = 65536
)

func (e *examination) checkDisk() {
	dir := e.DataDir
	for _, err := os.Stat(dir); errors.Is(err, os.ErrNotExist) && dir != filepath.Dir(dir); _, err = os.Stat(dir) {
		dir = filepath.Dir(dir) // the daemon makes the rest
	}
	probe, err := os.CreateTemp(dir, ".doctor-")
	if err == nil {
		err = errors.Join(probe.Close(), os.Remove(probe.Name()))
	}
	free, _, errDisk := host.Disk(dir)
	used := int64(0)
	records, _ := os.ReadDir(filepath.Join(e.DataDir, "records"))
	for _, file := range records {
		if info, err := file.Info(); err == nil {
			used += info.Size()
		}
	}
	text := fmt.Sprintf("%s has %d MiB free", dir, free>>20)
	if err = errors.Join(err, errDisk); err == nil && !e.Witness() && int64(free)+used < int64(e.Records.MaxMB)<<20 {
		e.note(Warning, "data_dir", text+", which the records may outgrow", "give it more room, or lower records.max_mb")
	} else {
		e.judge("data_dir", err, text, "let the daemon's user write there")
	}
}

func (e *examination) checkClock() {
	if host.ClockKept() {
		e.note(OK, "clock", "is kept in step", "")
	} else {
		e.note(Warning, "clock", "is not kept in step, and records, certificates and a pair's timers depend on it", "run chrony or systemd-timesyncd")
	}
}

// try binds an address for a moment.
func try(address netip.AddrPort, udp, tcp bool) error {
	if udp {
		conn, err := net.ListenPacket("udp", address.String())
		if err != nil {
			return err
		}
		_ = conn.Close()
	}
	if !tcp {
		return nil
	}
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return err
	}
	return listener.Close()
}

func (e *examination) checkListeners() {
	for _, l := range e.Listeners() {
		if !e.Witness() || l.OfMember {
			e.checkAddress(l)
		}
	}
}

func (e *examination) checkAddress(l config.Listener) {
	switch err := try(l.Address, l.UDP, l.TCP); {
	case err == nil && l.Address.Port() == 0:
		e.note(OK, l.Key, l.Address.Addr().String()+" is on this box", "")
	case err == nil && e.status != nil && (l.OfMember || e.status.Role == "active"):
		e.note(Warning, l.Key, "the daemon is not listening on "+l.Address.String(), "restart it, if the file has changed")
	case err == nil:
		e.note(OK, l.Key, l.Address.String()+" is free", "")
	case errors.Is(err, syscall.EADDRINUSE) && e.status != nil && (e.status.Listening[l.Key].Port() == l.Address.Port() || l.Key == "ha.members"):
		e.note(OK, l.Key, "the daemon listens on "+l.Address.String(), "")
	case errors.Is(err, syscall.EADDRINUSE):
		e.note(Failure, l.Key, l.Address.String()+" is in use", fmt.Sprintf("`ss -lntup sport = :%d` shows by what; stop that, or choose another port", l.Address.Port()))
	case errors.Is(err, syscall.EADDRNOTAVAIL) && e.Virtual(l.Address.Addr()):
		e.note(OK, l.Key, l.Address.Addr().String()+" is a virtual address, which the active box holds", "")
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		e.note(Failure, l.Key, l.Address.Addr().String()+" is not an address of this box", "choose one that `ip address` shows; behind NAT, set advertise too")
	case errors.Is(err, syscall.EACCES) && e.status != nil:
		e.note(OK, l.Key, "only the daemon may try "+l.Address.String(), "")
	default:
		e.note(Failure, l.Key, err.Error(), "a port below 1024 needs CAP_NET_BIND_SERVICE")
	}
}

func (e *examination) checkMedia() {
	e.checkAddress(config.Listener{Key: "media.address", Address: netip.AddrPortFrom(e.Media.Address, 0), UDP: true})
	if e.PDT != nil && e.PDT.MediaAddress.IsValid() {
		e.checkAddress(config.Listener{Key: "pdt.media_address", Address: netip.AddrPortFrom(e.PDT.MediaAddress, 0), UDP: true})
	}
	if e.MCX != nil && e.MCX.MediaAddress.IsValid() {
		e.checkAddress(config.Listener{Key: "mcx.media_address", Address: netip.AddrPortFrom(e.MCX.MediaAddress, 0), UDP: true})
	}
	ports, ephemeral := e.Media.Ports, host.Setting("net.ipv4.ip_local_port_range")
	if len(ephemeral) == 2 && int(ports.First) <= ephemeral[1] && int(ports.Last) >= ephemeral[0] {
		e.note(Warning, "media.ports", fmt.Sprintf("overlaps the ports %d-%d, which the kernel gives to any program", ephemeral[0], ephemeral[1]),
			"move the range, or list it in net.ipv4.ip_local_reserved_ports")
	} else {
		e.note(OK, "media.ports", fmt.Sprintf("has room for %d legs from one address", (int(ports.Last)-int(ports.First)+1)/2), "")
	}
}

func (e *examination) checkKernel() {
	if most := host.Setting("net.core.rmem_max"); len(most) == 1 && most[0] < wantedBuffer && !host.MayManageNetwork() {
		e.note(Warning, "socket buffers", fmt.Sprintf("net.core.rmem_max is %d, so a burst of packets may be dropped", most[0]), fmt.Sprint("sysctl -w net.core.rmem_max=", wantedBuffer))
	} else {
		e.note(OK, "socket buffers", "are large enough", "")
	}
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) == nil && files.Max < wantedFiles && e.status == nil {
		e.note(Warning, "open files", fmt.Sprintf("the limit is %d, and each connection and media port takes one", files.Max), fmt.Sprint("raise it to ", wantedFiles, ", as with LimitNOFILE in systemd"))
	}
}

func (e *examination) checkPrivileges() {
	for i := 0; e.HA != nil && i < len(e.HA.VirtualAddresses); i++ {
		name := e.HA.VirtualAddresses[i].Interface
		link, err := net.InterfaceByName(name)
		if err == nil && link.Flags&net.FlagRunning == 0 {
			err = errors.New("is down")
		}
		e.judge("interface "+name, err, "is up", "see `ip link`; a box whose service link is down does not take over")
	}
	var fault error
	if e.HA != nil && len(e.HA.VirtualAddresses) > 0 && !host.MayManageNetwork() {
		fault = errors.New("virtual addresses need CAP_NET_ADMIN and CAP_NET_RAW")
	} else if e.A2 != nil {
		fault = tun.Check(e.A2.Namespace)
	}
	if e.status == nil { // or it would not have started
		e.judge("privileges", fault, "are enough", "run the daemon under the packaged systemd unit, which grants them")
	}
	for _, ipv6 := range []bool{false, true} {
		used := e.A2 != nil && slices.ContainsFunc(e.A2.Platforms, func(p a2.Platform) bool {
			return slices.ContainsFunc(p.Networks, func(n netip.Prefix) bool { return n.Addr().Is6() == ipv6 })
		})
		if setting := map[bool]string{false: "net.ipv4.ip_forward", true: "net.ipv6.conf.all.forwarding"}[ipv6]; used && !tun.Forwards(e.A2.Namespace, ipv6) {
			e.note(Failure, "a2", "forwarding is off, so aircraft cannot reach their platform", "sysctl -w "+setting+"=1")
		}
	}
}
