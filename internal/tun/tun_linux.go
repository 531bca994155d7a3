package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const queueLength = 4096

var forwarding = map[bool]string{false: "/proc/sys/net/ipv4/ip_forward", true: "/proc/sys/net/ipv6/conf/all/forwarding"}

// onOwnThread runs f on a thread that ends with it, so that f may change the thread's namespace.
func onOwnThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() { // the main thread cannot end, and stands for the process
			defer runtime.UnlockOSThread()
			done <- onOwnThread(f)
			return
		}
		done <- f()
	}()
	return <-done
}

// Within runs f in a namespace. The sockets that f opens stay there.
func Within(namespace string, f func() error) error {
	if namespace == "" {
		return f()
	}
	return onOwnThread(func() error {
		file, err := os.Open(namespace)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		if err = unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("entering %s, which takes CAP_SYS_ADMIN: %w", namespace, err)
		}
		return f()
	})
}

// NewRouter returns an empty network namespace that forwards, with its path. It lasts until the file is closed.
func NewRouter() (file *os.File, path string, err error) {
	err = onOwnThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("a network namespace takes CAP_SYS_ADMIN: %w", err)
		}
		if err := os.WriteFile(forwarding[false], []byte("1"), 0); err != nil {
			return err
		}
		file, err = os.Open("/proc/thread-self/ns/net")
		return err
	})
	if err != nil {
		return nil, "", err
	}
	self, _ := os.Readlink("/proc/self") // as /proc numbers it
	return file, fmt.Sprintf("/proc/%s/fd/%d", self, file.Fd()), nil
}

// Check reports why no device could be opened.
func Check(namespace string) error {
	var capabilities [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0]) != nil || capabilities[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		return errors.New("a TUN device needs CAP_NET_ADMIN: run as root, or with AmbientCapabilities=CAP_NET_ADMIN under systemd")
	}
	if err := unix.Access("/dev/net/tun", unix.R_OK|unix.W_OK); err != nil {
		return fmt.Errorf("a TUN device needs CAP_NET_ADMIN and /dev/net/tun: %w", err)
	}
	return Within(namespace, func() error { return nil })
}

// Forwards reports whether the namespace routes packets of that family.
func Forwards(namespace string, ipv6 bool) bool { return switchedOn(namespace, forwarding[ipv6]) }

// ForwardsFrom reports whether the IPv4 packets that come in by an interface are routed, which its own switch decides.
func ForwardsFrom(namespace, name string) bool {
	return switchedOn(namespace, "/proc/sys/net/ipv4/conf/"+name+"/forwarding")
}

func switchedOn(namespace, path string) (on bool) {
	_ = Within(namespace, func() error {
		text, err := os.ReadFile(path)
		on = strings.TrimSpace(string(text)) == "1"
		return err
	})
	return on
}

type linux struct {
	handle *netlink.Handle
	index  int
}

// Open makes a device and brings it up.
func Open(c Config) (d *Device, err error) {
	err = Within(c.Namespace, func() error {
		handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		link := &netlink.Tuntap{
			LinkAttrs: netlink.LinkAttrs{Name: c.Name}, Mode: netlink.TUNTAP_MODE_TUN,
			Flags: netlink.TUNTAP_NO_PI | netlink.TUNTAP_MULTI_QUEUE, Queues: max(c.Queues, 1), NonPersist: true,
		}
		if _, exists := handle.LinkByName(c.Name); exists == nil {
			handle.Close()
			return errors.New("there is a device of that name already")
		}
		if err = handle.LinkAdd(link); err != nil {
			handle.Close()
			return err
		}
		d = &Device{link.Fds, &linux{handle, link.Index}}
		if err = errors.Join(handle.LinkSetTxQLen(link, queueLength), d.Raise(c.MTU)); err != nil {
			_ = d.Close()
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("TUN device %s: %w", c.Name, err)
	}
	return d, nil
}

func (l *linux) Route(network netip.Prefix, wanted bool) error {
	route := &netlink.Route{LinkIndex: l.index, Dst: &net.IPNet{IP: network.Addr().AsSlice(), Mask: net.CIDRMask(network.Bits(), network.Addr().BitLen())}}
	if wanted {
		return l.handle.RouteAdd(route)
	}
	return l.handle.RouteDel(route)
}

func (l *linux) Routes() ([]Route, error) {
	found, err := l.handle.RouteList(nil, netlink.FAMILY_ALL)
	for tries := 1; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 5; tries++ { // somebody changed them meanwhile
		found, err = l.handle.RouteList(nil, netlink.FAMILY_ALL)
	}
	routes := make([]Route, 0, len(found))
	for _, r := range found {
		if r.Dst != nil {
			routes = append(routes, Route{prefixOf(r.Dst), r.LinkIndex == l.index, r.Priority})
		}
	}
	return routes, err
}

func (l *linux) Reaches(address netip.Addr) bool {
	routes, err := l.handle.RouteGet(address.AsSlice())
	return err == nil && len(routes) > 0
}

func (l *linux) Toward(address netip.Addr) string {
	routes, err := l.handle.RouteGet(address.AsSlice())
	if err != nil || len(routes) == 0 || routes[0].Type == unix.RTN_LOCAL {
		return ""
	}
	link, err := l.handle.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return ""
	}
	return link.Attrs().Name
}

func (l *linux) State() (State, error) {
	link, err := l.handle.LinkByIndex(l.index)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return State{}, ErrGone
	}
	if err != nil {
		return State{}, err
	}
	attributes := link.Attrs()
	state := State{Up: attributes.Flags&net.FlagUp != 0, MTU: attributes.MTU}
	if attributes.Statistics != nil {
		state.Dropped = attributes.Statistics.TxDropped
	}
	return state, nil
}

func (l *linux) Raise(mtu int) error {
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.index}}
	return errors.Join(l.handle.LinkSetMTU(link, mtu), l.handle.LinkSetUp(link))
}

func prefixOf(network *net.IPNet) netip.Prefix {
	address, _ := netip.AddrFromSlice(network.IP)
	bits, _ := network.Mask.Size()
	return netip.PrefixFrom(address.Unmap(), bits)
}

func (l *linux) Addresses() ([]netip.Prefix, error) {
	found, err := l.handle.AddrList(nil, netlink.FAMILY_ALL)
	var list []netip.Prefix
	for _, a := range found {
		list = append(list, prefixOf(a.IPNet))
	}
	return list, err
}

func (l *linux) release() { l.handle.Close() }
