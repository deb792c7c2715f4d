package main

import (
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/tilecast/tilecast/internal/lab/plan"
	"github.com/tilecast/tilecast/pkg/geo"
)

func init() {
	commands = append(commands, command{"plan", groupTools, "Choose a zoom for a road.", &planCommand{}})
}

type planCommand struct {
	Latitude          float64               `required:"" placeholder:"DEGREES" help:"Latitude of the road."`
	Speed             float64               `required:"" placeholder:"KMH" help:"Speed of the vehicles; with --density, on an empty road."`
	Vehicles          int                   `default:"1000" help:"Vehicles on the broker."`
	Zooms             plan.Zooms            `default:"13-18" help:"Zooms to compare, as a range or a list."`
	Heading           *float64              `placeholder:"DEGREES" help:"Heading of a straight road; without it, the mean of all headings."`
	Margin            float64               `default:"56" help:"Metres around a vehicle in which it holds every tile."`
	RelevanceDistance geo.RelevanceDistance `default:"2" help:"Class of a typical warning, 0 to 7."`
	Radius            float64               `placeholder:"METRES" help:"Radius of a typical warning, in place of its class."`
	MinInterval       time.Duration         `default:"20s" help:"Recommend no zoom whose tile is crossed sooner."`
	MaxRate           float64               `default:"1000" help:"Recommend no zoom with more subscriptions a second."`
	JSON              bool                  `help:"Print JSON in place of the table."`
	Plot              string                `placeholder:"FILE" help:"Draw the plan in a .png, .svg or .pdf file."`

	Density       float64 `group:"Van Aerde's model" placeholder:"N" help:"Vehicles in a kilometre of road, over all lanes."`
	Lanes         int     `group:"Van Aerde's model" default:"1" help:"Lanes that share the density."`
	Capacity      float64 `group:"Van Aerde's model" default:"1800" help:"Most vehicles an hour in a lane."`
	CapacitySpeed float64 `group:"Van Aerde's model" default:"0.8" help:"Speed at capacity, as a share of --speed."`
	JamDensity    float64 `group:"Van Aerde's model" default:"150" help:"Vehicles in a kilometre of a lane at a standstill."`
}

func (c *planCommand) Run() error {
	if c.Radius == 0 {
		c.Radius = c.RelevanceDistance.Radius(geo.DefaultOver10km)
	}
	p, err := plan.Make(plan.Config{
		Latitude: c.Latitude, Speed: c.Speed, Vehicles: c.Vehicles, Zooms: c.Zooms, Heading: c.Heading,
		Margin: c.Margin, Radius: c.Radius, MinInterval: c.MinInterval, MaxRate: c.MaxRate,
		Road: plan.Road{Density: c.Density, Lanes: c.Lanes, Capacity: c.Capacity, CapacitySpeed: c.CapacitySpeed, JamDensity: c.JamDensity},
	})
	if err != nil {
		return err
	}
	if c.Plot != "" {
		if err := p.Plot(c.Plot); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
	}
	if c.JSON {
		return json.NewEncoder(os.Stdout).Encode(p)
	}
	return p.WriteTable(os.Stdout)
}
