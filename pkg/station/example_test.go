package station_test

import (
	"context"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/station"
)

// A roadside unit warns a car, with UDP on loopback in place of the radio.
func Example() {
	here := geo.Position{Latitude: 44.4949, Longitude: 11.3426}
	car, err := station.Open(station.Config{
		Link: "udp://127.0.0.1:18947?listen=127.0.0.1:18948", Position: geo.Shift(here, 100, 0), Type: its.TrafficParticipantTypePassengerCar,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer car.Close()
	unit, err := station.Open(station.Config{Link: "udp://127.0.0.1:18948?listen=127.0.0.1:18947", Position: here, Type: station.Roadside, ID: 7})
	if err != nil {
		log.Fatal(err)
	}
	defer unit.Close()

	if err := unit.SendDENM(station.NewDENM(here, its.CauseCodeTypeRoadworks, geo.LessThan500m, time.Minute)); err != nil {
		log.Fatal(err)
	}
	packet, err := car.Receive(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	cause, _ := packet.DENM.Denm.Situation.Value.EventType.Codes()
	fmt.Println(cause.Name(), "from station", packet.DENM.Header.StationId)
	// Output: roadworks from station 7
}

func ExampleReadCapture() {
	// A pcap or pcapng file is read the same way.
	capture := strings.NewReader("1100050120500200000901001400020000000001000000001a85652806c2bfd000000000000000000fa0000068656c6c6f")
	for packet, err := range station.ReadCapture(capture) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("port %d, %s: %s\n", packet.Port, packet.Trust, packet.Payload)
	}
	// Output: port 4000, unsigned: hello
}
