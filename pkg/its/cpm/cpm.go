// Package cpm encodes and decodes the Collective Perception Message (ETSI TS 103
// 324 v2.1.1) in UPER and JER, with its containers opened. It follows the
// conventions of package [its], and uses that package's types where a DENM or CAM
// has the same.
package cpm

import (
	"errors"

	"github.com/tilecast/tilecast/internal/asn1"
	"github.com/tilecast/tilecast/pkg/its"
)

// Message is a CPM.
type Message = CollectivePerceptionMessage

// The ids of the containers. Each selects a field of [WrappedCpmContainerContainerData].
const (
	OriginatingVehicleContainerID CpmContainerId = 1
	OriginatingRsuContainerID     CpmContainerId = 2
	SensorInformationContainerID  CpmContainerId = 3
	PerceptionRegionContainerID   CpmContainerId = 4
	PerceivedObjectContainerID    CpmContainerId = 5
)

// ErrDraft is the cause where a message has protocolVersion 1, which is another
// message under the same id.
var ErrDraft = errors.New("1 is the draft CPM of TR 103 562, for which there is no codec")

// Decode is UnmarshalUPER for received bytes: it refuses other kinds of message,
// and any protocolVersion but 2.
func (v *CollectivePerceptionMessage) Decode(b []byte) error {
	header, err := its.DecodeHeader(b)
	if err != nil {
		return err
	}
	if err := header.Check(its.MessageIdCpm); err != nil {
		return err
	}
	if header.ProtocolVersion != its.ProtocolVersion {
		return asn1.In(ErrDraft, "header.protocolVersion")
	}
	return v.UnmarshalUPER(b)
}

// Decode is [CollectivePerceptionMessage.Decode] into a new message.
func Decode(b []byte) (*Message, error) {
	m := new(Message)
	if err := m.Decode(b); err != nil {
		return nil, err
	}
	return m, nil
}
