package cpm_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"testing"

	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
)

func sample() *cpm.Message {
	var object its.PerceivedObject
	object.ObjectId.Set(7)
	object.Position.XCoordinate = its.CartesianCoordinateWithConfidence{Value: 1250, Confidence: its.CoordinateConfidenceUnavailable}
	object.Position.YCoordinate = its.CartesianCoordinateWithConfidence{Value: -300, Confidence: its.CoordinateConfidenceUnavailable}

	m := &cpm.Message{Header: its.NewHeader(its.MessageIdCpm, 1)}
	m.Payload.ManagementContainer.ReferencePosition = its.NewReferencePosition(49.005306, 8.4374089)
	m.Payload.CpmContainers = cpm.WrappedCpmContainers{{ContainerId: cpm.OriginatingRsuContainerID}, {ContainerId: cpm.PerceivedObjectContainerID}}
	m.Payload.CpmContainers[1].ContainerData.PerceivedObjectContainer = cpm.PerceivedObjectContainer{
		NumberOfPerceivedObjects: 1, PerceivedObjects: cpm.PerceivedObjects{object},
	}
	return m
}

func ExampleDecode() {
	payload, _ := hex.DecodeString("020e0000000100000000000296d43623828a224fffffff08eddd0f888080208004028000001e00102717ffbfda9ffe00")
	m, err := cpm.Decode(payload)
	if err != nil {
		panic(err)
	}
	for _, container := range m.Payload.CpmContainers {
		for _, o := range container.ContainerData.PerceivedObjectContainer.PerceivedObjects {
			fmt.Printf("object %d is %d cm east\n", o.ObjectId.Value, o.Position.XCoordinate.Value)
		}
	}
	// Output: object 7 is 1250 cm east
}

func TestFaultsNameTheirField(t *testing.T) {
	m := sample()
	wire, _ := m.AppendUPER(nil)
	if _, err := cpm.Decode(wire[:len(wire)-1]); !errors.Is(err, its.ErrTruncated) {
		t.Error(err)
	}
	if _, err := cpm.Decode(append([]byte{1}, wire[1:]...)); !errors.Is(err, cpm.ErrDraft) {
		t.Error(err)
	}
	m.Payload.CpmContainers[1].ContainerData.PerceivedObjectContainer.PerceivedObjects[0].Position.XCoordinate.Value = 131072
	const want = "payload.cpmContainers[1].containerData.perceivedObjects[0].position.xCoordinate.value: 131072 is outside -131072..131071"
	if _, err := m.AppendUPER(nil); err == nil || err.Error() != want {
		t.Error(err)
	}
}

func TestACloneOutlivesTheNextDecoding(t *testing.T) {
	m, other := sample(), sample()
	other.Payload.CpmContainers[1].ContainerData.PerceivedObjectContainer.PerceivedObjects[0].ObjectId.Set(8)
	want, _ := m.AppendUPER(nil)
	next, _ := other.AppendUPER(nil)
	clone := m.Clone()
	if n := testing.AllocsPerRun(10, func() { _ = m.Decode(next) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
	if got, _ := clone.AppendUPER(nil); !bytes.Equal(got, want) {
		t.Errorf("%x, want %x", got, want)
	}
}

func FuzzDecode(f *testing.F) {
	wire, _ := sample().AppendUPER(nil)
	f.Add(wire)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := cpm.Decode(data)
		if err != nil {
			return
		}
		again, err := m.AppendUPER(nil)
		if err == nil {
			_, err = cpm.Decode(again)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
}
