package its_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"time"

	"github.com/tilecast/tilecast/pkg/its"
)

func ExampleDENM_AppendUPER() {
	now := its.NewTimestamp(time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC))
	denm := its.DENM{Header: its.NewHeader(its.MessageIdDenm, 7)}
	denm.Denm.Management = its.ManagementContainer{
		ActionId:          its.ActionId{OriginatingStationId: 7, SequenceNumber: 1},
		DetectionTime:     now,
		ReferenceTime:     now,
		EventPosition:     its.NewReferencePosition(44.50032, 11.32107),
		AwarenessDistance: its.Some(its.StandardLength3bLessThan200m),
		ValidityDuration:  its.DefaultValidity,
		StationType:       its.TrafficParticipantTypeInfrastructure,
	}
	denm.Denm.Situation.Set(its.SituationContainer{EventType: its.NewCause(its.CauseCodeTypeStationaryVehicle, 0)})
	denm.Denm.Location.Set(its.LocationContainer{DetectionZonesToEventPosition: its.Traces{{}}})

	wire, err := denm.AppendUPER(nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%x\n", wire)
	// Output: 020100000007c400000003800094968a6eb10525a29bac4502b1ec07209474cffffffe11dbba1f41e017800000
}

func ExampleDecodeDENM() {
	wire, _ := hex.DecodeString("020100000007c400000003800094968a6eb10525a29bac4502b1ec07209474cffffffe11dbba1f41e017800000")
	denm, err := its.DecodeDENM(wire)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(denm.Denm.Management.EventPosition.Degrees())
	if situation, ok := denm.Denm.Situation.Get(); ok {
		cause, _ := situation.EventType.Codes()
		fmt.Println(cause.Name(), denm.Denm.Management.DetectionTime.Time())
	}
	// Output:
	// 44.50032 11.32107 true
	// stationaryVehicle 2026-06-01 12:00:00 +0000 UTC
}

func ExampleFieldError() {
	var speed its.Speed
	fmt.Println(speed.UnmarshalJER([]byte(`{"speedValue": 20000, "speedConfidence": 127}`)))
	// Output: speedValue: 20000 is outside 0..16383
}
