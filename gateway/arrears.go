package gateway

import "trunkgate/internal/counter"

// orderBook holds what terminals have still to be told.
type orderBook struct{}

func newOrderBook(*counter.Set) orderBook { return orderBook{} }

func (g *Gateway) restoreOrders() {}

func (g *Gateway) welcome(*registration) {}

func (g *Gateway) catchUp(*registration) {}

func (g *Gateway) shutOut(u User) bool { return u.State == Killed }

func (g *Gateway) finishKill(Registration) {}
