package dissect

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/pkg/its/cpm"
	"github.com/tilecast/tilecast/pkg/its/dsrc"
)

// codec is a message of package its, or of one below it.
type codec interface {
	Decode([]byte) error
	AppendUPER([]byte) ([]byte, error)
	UnmarshalJER([]byte) error
	AppendJER([]byte) ([]byte, error)
}

// messageKind is a kind of message that has a codec.
type messageKind struct {
	id     its.MessageId
	port   uint16
	member string // the one beside "header" in JER
	new    func() codec
}

var kinds = []messageKind{
	{its.MessageIdDenm, btp.PortDENM, "denm", func() codec { return new(its.DENM) }},
	{its.MessageIdCam, btp.PortCAM, "cam", func() codec { return new(its.CAM) }},
	{its.MessageIdCpm, btp.PortCPM, "payload", func() codec { return new(cpm.Message) }},
	{its.MessageIdSpatem, btp.PortSPATEM, "spat", func() codec { return new(dsrc.SPATEM) }},
	{its.MessageIdMapem, btp.PortMAPEM, "map", func() codec { return new(dsrc.MAPEM) }},
}

// message reads a message that came to a port, or to port 0 if it came bare.
func (d *Dissection) message(b []byte, port uint16) error {
	header, err := its.DecodeHeader(b)
	if err != nil {
		d.Bytes = hex.EncodeToString(b)
		return err
	}
	// A receiver goes by the port, and refuses another header.
	i := slices.IndexFunc(kinds, func(k messageKind) bool { return k.port == port })
	if i < 0 {
		i = slices.IndexFunc(kinds, func(k messageKind) bool { return k.id == header.MessageId })
	}
	switch name := header.MessageId.Name(); {
	case i >= 0:
		d.Type = kinds[i].id.Name()
		message := kinds[i].new()
		if err = message.Decode(b); err == nil {
			d.Message, err = message.AppendJER(nil)
		} else if errors.Is(err, cpm.ErrDraft) {
			d.Note, err = "there is no codec for cpm in protocolVersion 1 (TR 103 562)", nil
		}
	case port == 0 && (name == "unknown" || header.ProtocolVersion > 9):
		return errors.New("not an ETSI message in UPER; for a whole packet, leave out --uper")
	default:
		d.Type, d.Note = name, noCodec(header.MessageId)
	}
	if d.Message == nil {
		d.Header, d.Bytes = &header, hex.EncodeToString(b)
	}
	return err
}

func noCodec(id its.MessageId) string {
	return fmt.Sprintf("there is no codec for message id %d (%s)", id, id.Name())
}

// kindOf tells the kind of a message in JER by its members.
func kindOf(members map[string]json.RawMessage) (messageKind, error) {
	if i := slices.IndexFunc(kinds, func(k messageKind) bool { return members[k.member] != nil }); i >= 0 {
		return kinds[i], nil
	}
	var header its.ItsPduHeader
	if header.UnmarshalJER(members["header"]) == nil && !slices.ContainsFunc(kinds, func(k messageKind) bool { return k.id == header.MessageId }) {
		return messageKind{}, errors.New(noCodec(header.MessageId))
	}
	return messageKind{}, errors.New(`expected a message in JER, with "header" and one of "denm", "cam", "payload" (a CPM), "spat" and "map"`)
}
