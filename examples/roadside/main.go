// Roadside is a roadside unit on the link that its argument names. It warns of
// roadworks, and prints the vehicles that it hears.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/station"
)

func main() {
	here := geo.Position{Latitude: 44.4949, Longitude: 11.3426}
	unit, err := station.Open(station.Config{Link: os.Args[len(os.Args)-1], Position: here, Type: station.Roadside, CAMs: true})
	if err != nil {
		log.Fatal(err)
	}
	if err := unit.SendDENM(station.NewDENM(here, its.CauseCodeTypeRoadworks, geo.LessThan500m, time.Hour)); err != nil {
		log.Fatal(err)
	}
	for {
		packet, err := unit.Receive(context.Background())
		if err != nil {
			log.Fatal(err)
		}
		if packet.CAM != nil {
			fmt.Printf("station %d is %.0f m away\n", packet.CAM.Header.StationId, geo.Distance(here, packet.GN.Source.Position()))
		}
	}
}
