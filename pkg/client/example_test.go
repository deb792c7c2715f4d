package client_test

import (
	"context"
	"errors"
	"log"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
)

func Example() {
	edge, err := client.New(client.Config{URL: "http://127.0.0.1:8080"})
	if err != nil {
		log.Fatal(err)
	}
	defer edge.Close()
	receipt, err := edge.Report(context.Background(), client.Report{
		ID: "lidar-7-0042", Latitude: 44.50032, Longitude: 11.32107,
		Cause: "stationaryVehicle", RelevanceDistance: new(geo.LessThan200m), Validity: 60,
	})
	switch {
	case errors.Is(err, client.ErrSuppressed):
		log.Printf("an operator calls this a false alarm, for another %v", client.RetryAfter(err))
	case err != nil:
		log.Fatal(err)
	default:
		log.Printf("vehicles know it as %v", receipt.ActionID)
	}
}
