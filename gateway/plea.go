package gateway

// ReportEmergency shows the operator the latest call for help in a call that the core does not
// control, even if that ends or another follows before the alarms are next read.
func (g *Gateway) ReportEmergency(c *Call) {
	if c.Emergency {
		g.reportOnce(c.incident())
	}
}
