// Package gndata lets other programs use a router through the messages of
// proto/gn.proto: GN-DATA request, confirm and indication.
package gndata

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/internal/wire/place"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geonet"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	// largestRequest leaves room for a polygon of the most vertices, as JSON.
	largestRequest = 1 << 20
	longestName    = 256
	// keyPrefix keeps other programs from replacing the station's own requests.
	keyPrefix = "gn/"
)

var transports = map[pb.GnTransport]geonet.Type{
	pb.GnTransport_GN_TRANSPORT_SHB: geonet.SHB, pb.GnTransport_GN_TRANSPORT_TSB: geonet.TSB,
	pb.GnTransport_GN_TRANSPORT_GBC: geonet.GBC, pb.GnTransport_GN_TRANSPORT_GAC: geonet.GAC,
	pb.GnTransport_GN_TRANSPORT_GUC: geonet.GUC,
}

// Serve carries out a GnRequest, in binary or JSON, and returns the GnConfirm in
// the same encoding. Whatever the bytes are, there is a confirm.
func Serve(r *router.Router, message []byte) (confirm []byte) {
	unmarshal, marshal := proto.Unmarshal, proto.Marshal
	var request pb.GnRequest
	// A binary request with an id of 123 bytes begins "\n{" too.
	if text := bytes.TrimPrefix(message, []byte("\ufeff")); bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) &&
		(message[0] != '\n' || proto.Unmarshal(message, &request) != nil) {
		message, unmarshal, marshal = text, protojson.Unmarshal, protojson.MarshalOptions{EmitDefaultValues: true}.Marshal
	}
	var err error
	if len(message) > largestRequest {
		err = fmt.Errorf("the request has %d bytes: want at most %d", len(message), largestRequest)
	} else if err = unmarshal(message, &request); err == nil {
		err = carryOut(r, &request)
	}
	answer := &pb.GnConfirm{Id: strings.ToValidUTF8(request.GetId(), "?"), Ok: err == nil}
	if err != nil {
		reason, known := errors.AsType[router.Drop](err)
		if !known {
			reason = router.ErrInvalidRequest
		}
		answer.Reason, answer.Error = reason.Error(), strings.ToValidUTF8(err.Error(), "?")
	}
	confirm, _ = marshal(answer) // only invalid UTF-8 could fail
	return confirm
}

func carryOut(r *router.Router, m *pb.GnRequest) error {
	switch {
	case len(m.GetId()) > longestName || len(m.GetKey()) > longestName:
		return fmt.Errorf("id and key: want at most %d bytes each", longestName)
	case m.GetCancel() && m.GetKey() == "":
		return errors.New("cancel: want the key of the request to cancel")
	case m.GetCancel():
		r.Cancel(keyPrefix + m.GetKey())
		return nil
	}
	request, err := requestOf(m)
	if err != nil {
		return err
	}
	return r.Send(request)
}

func requestOf(m *pb.GnRequest) (router.Request, error) {
	header, class := m.GetBtp(), m.GetTrafficClass()
	q := router.Request{
		Type:    transports[m.GetTransport()],
		BTP:     btp.Header{Type: btp.B, DestinationPort: uint16(header.GetDestinationPort()), DestinationPortInfo: uint16(header.GetDestinationPortInfo())},
		Payload: m.GetPayload(), TrafficClass: geonet.TrafficClass(class.GetId()), HopLimit: uint8(m.GetHopLimit()),
		Lifetime:       time.Duration(m.GetLifetimeMs()) * time.Millisecond,
		RepeatInterval: time.Duration(m.GetRepeatIntervalMs()) * time.Millisecond,
		RepeatFor:      time.Duration(m.GetRepeatForMs()) * time.Millisecond,
	}
	switch {
	case q.Type == 0:
		return q, errors.New("transport: want GN_TRANSPORT_SHB, _TSB, _GBC, _GAC or _GUC")
	case header.GetDestinationPort() == 0:
		return q, errors.New("btp.destinationPort: want 1 to 65535")
	case max(header.GetDestinationPort(), header.GetSourcePort(), header.GetDestinationPortInfo()) > math.MaxUint16:
		return q, errors.New("btp: a port and its info are at most 65535")
	case header.SourcePort != nil && header.GetDestinationPortInfo() != 0:
		return q, errors.New("btp: want sourcePort (BTP-A) or destinationPortInfo (BTP-B), not both")
	case class.GetId() > 3:
		return q, fmt.Errorf("%w: trafficClass.id is %d: want 0 to 3", router.ErrTrafficClass, class.GetId())
	case m.GetHopLimit() > math.MaxUint8:
		return q, fmt.Errorf("hopLimit is %d: want at most 255", m.GetHopLimit())
	case q.RepeatInterval > 0 && q.RepeatFor == 0:
		return q, errors.New("repeatForMs: want how long to repeat")
	case q.Type.HasArea() != (m.GetArea() != nil):
		return q, errors.New("area: GBC and GAC need one, and no other transport takes one")
	case (q.Type == geonet.GUC) != (m.GetDestination() != ""):
		return q, errors.New("destination: GUC needs one, and no other transport takes one")
	}
	if header.SourcePort != nil {
		q.BTP.Type, q.BTP.SourcePort = btp.A, uint16(header.GetSourcePort())
	}
	if class.GetStoreCarryForward() {
		q.TrafficClass |= geonet.StoreCarryForward
	}
	if class.GetChannelOffload() {
		q.TrafficClass |= geonet.ChannelOffload
	}
	if m.GetKey() != "" {
		q.Key = keyPrefix + m.GetKey()
	}
	if q.Type == geonet.GUC {
		mid, err := net.ParseMAC(m.GetDestination())
		if err != nil || len(mid) != len(q.Destination.MID) {
			return q, fmt.Errorf("destination is %.40q: want six bytes, such as 02:00:00:00:00:01", m.GetDestination())
		}
		q.Destination.MID = geonet.MID(mid)
	}
	if q.Type.HasArea() {
		q.Area = place.Area(m.GetArea()) // the router validates it
	}
	return q, nil
}

// Indication returns a packet as a GnIndication, in binary.
func Indication(in router.Indication) []byte {
	p := &in.Packet
	class := p.Common.TrafficClass
	m := &pb.GnIndication{
		Payload: in.Payload, Packet: in.Raw, Outside: in.Outside,
		Source: &pb.GnSource{
			Address: p.Source.Address.MID.String(), StationType: uint32(p.Source.Address.StationType),
			Timestamp: uint32(p.Source.Timestamp), Speed: float64(p.Source.Speed) / 100, Heading: float64(p.Source.Heading) / 10,
		},
		TrafficClass: &pb.GnTrafficClass{
			Id: uint32(class.ID()), StoreCarryForward: class.Has(geonet.StoreCarryForward), ChannelOffload: class.Has(geonet.ChannelOffload),
		},
		LifetimeMs: uint32(p.Basic.Lifetime.Duration().Milliseconds()), HopLimit: uint32(p.Basic.RemainingHopLimit),
		Trust: pb.GnTrust(in.Verification.Trust), Refusal: in.Verification.Reason,
	}
	for transport, kind := range transports {
		if kind == p.Common.Type {
			m.Transport = transport
		}
	}
	if in.BTP.Type != 0 {
		m.Btp = &pb.Btp{DestinationPort: uint32(in.BTP.DestinationPort), DestinationPortInfo: uint32(in.BTP.DestinationPortInfo)}
	}
	if in.BTP.Type == btp.A {
		m.Btp.SourcePort = new(uint32(in.BTP.SourcePort))
	}
	if at := p.Source.Position(); p.Source.Valid() {
		m.Source.Latitude, m.Source.Longitude = &at.Latitude, &at.Longitude
	}
	if area, ok := in.Area(); ok {
		m.Area = place.FromArea(area)
	}
	if in.Verification.Certificate != [8]byte{} {
		m.Certificate = in.Verification.Certificate[:]
	}
	message, _ := proto.Marshal(m) // only invalid UTF-8 could fail, and the strings are ours
	return message
}
