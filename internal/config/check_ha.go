package config

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"trunkgate/ha"
)

const leastSecret = 32

func checkHA(r *report, s *ha.Settings) {
	_, known := s.Self()
	r.need(known, "ha.node", fmt.Sprintf("%q must be the name of one of ha.members", s.Node))
	r.need((s.Secret == "") != (s.SecretFile == ""), "ha.secret", "give either it or ha.secret_file")
	r.need(s.Secret == "" || len(s.Secret) >= leastSecret, "ha.secret", fmt.Sprintf("must have at least %d characters", leastSecret))
	r.between("ha.timeout", s.Timeout, 150*time.Millisecond, 10*time.Second)
	boxes := 0
	for i, m := range s.Members {
		key := fmt.Sprintf("ha.members[%d].", i)
		r.peer(key, m.Name, m.Address)
		r.need(!slices.ContainsFunc(s.Members[:i], func(o ha.Member) bool { return o.Name == m.Name || o.Address == m.Address }), key+"name", "its name or its address is used twice")
		r.need(!slices.ContainsFunc(s.VirtualAddresses, func(v ha.VirtualAddress) bool { return v.Address.Addr() == m.Address.Addr() }),
			key+"address", "must be the member's own address, not a virtual one")
		if !m.Witness {
			boxes++
		}
	}
	r.need(boxes == 2 && len(s.Members) <= 3, "ha.members", "must list two boxes and at most one witness")
	r.need(len(s.FenceCommand) == 0 || len(s.Members) == 2, "ha.fence_command", "is only for a pair without a witness")
	for i, v := range s.VirtualAddresses {
		r.need(v.Address.IsValid() && v.Interface != "", fmt.Sprintf("ha.virtual_addresses[%d]", i), "needs an address and an interface")
	}
}

// Virtual reports whether an address moves with the active role.
func (c *Config) Virtual(a netip.Addr) bool {
	return c.HA != nil && slices.ContainsFunc(c.HA.VirtualAddresses, func(v ha.VirtualAddress) bool { return v.Address.Addr() == a })
}
