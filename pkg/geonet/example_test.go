package geonet_test

import (
	"fmt"
	"log"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
)

func Example() {
	hazard := geo.Position{Latitude: 44.50032, Longitude: 11.32107}
	area, err := geonet.AreaOf(geo.NewCircle(hazard, 200))
	if err != nil {
		log.Fatal(err)
	}
	sent := geonet.Packet{
		Basic:   geonet.BasicHeader{Version: geonet.Version, Lifetime: geonet.LifetimeOf(time.Minute), RemainingHopLimit: 10},
		Common:  geonet.CommonHeader{Type: geonet.GBC, MaxHopLimit: 10},
		Source:  geonet.LongPositionVector{Point: geonet.PointOf(hazard)},
		Area:    area,
		Payload: []byte("ice"),
	}
	wire, err := sent.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}

	var heard geonet.Packet
	if err := heard.UnmarshalBinary(wire); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d bytes: %v to a %v of %d m: %s\n", len(wire), heard.Common.Type, heard.Area.Shape, heard.Area.A, heard.Payload)
	// Output: 59 bytes: gbc to a circle of 200 m: ice
}
