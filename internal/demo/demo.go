// Package demo runs the real gateway among simulated peers on loopback, tells
// what happens, and checks it.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"trunkgate/internal/sim"
)

// sceneTime bounds each scene.
const sceneTime = 20 * time.Second

// Options say how to run the demo.
type Options struct {
	Out     io.Writer
	Keep    bool
	Capture string // a pcap file to write

	impair func(sim.Packet) []time.Duration // lets a test see the demo fail
}

// A scene plays one part of the story. Each starts and ends with no call up.
type scene struct {
	title string
	play  func(*stage)
}

const droneTitle = "A drone opens its command link, on a 5G bearer"

var scenes = []scene{
	{"Terminals register through the eSCC's AuC", registration},
	{"A terminal calls the group, and a radio answers", groupCall},
	{"A radio calls; a late terminal enters; an emergency breaks in", emergency},
	{"Chinese text and a position cross", services},
	{"A radio, a terminal and an MC user share one floor", threeWay},
	{droneTitle, commandLink},
	{"The eSCC dies in mid-call, and comes back", island},
}

// Run plays every scene, and returns the first step that fails.
func Run(ctx context.Context, o Options) (err error) {
	world := sim.NewWorld()
	world.Impair = o.impair
	finish, err := record(world, o.Capture)
	defer func() { err = errors.Join(err, world.Close(), finish()) }()
	if err != nil {
		return err
	}
	s, err := newStage(ctx, world, o.Out)
	if err != nil {
		return err
	}
	defer s.close()
	played := 0
	for i, sc := range scenes {
		s.printf("\n%d. %s\n", i+1, sc.title)
		if sc.title == droneTitle && s.airspace == nil {
			s.printf("  This scene is left out: %v.\n", s.grounded)
			continue
		}
		played++
		if err = s.play(ctx, sc.play); err != nil {
			return fmt.Errorf("demo scene %d failed: %w", i+1, err)
		}
	}
	s.printf("\n%d of %d scenes passed, and none failed. The peers were simulated, and the PT interface is provisional.\n", played, len(scenes))
	if o.Keep {
		return s.keep(ctx)
	}
	return nil
}

func record(world *sim.World, path string) (finish func() error, err error) {
	if path == "" {
		return func() error { return nil }, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return func() error { return nil }, err
	}
	capture := sim.NewCapture(file)
	world.Observe = capture.Observe
	return func() error { return errors.Join(capture.Err(), file.Close()) }, nil
}
