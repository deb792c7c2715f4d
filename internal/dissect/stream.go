package dissect

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/station/capture"
	"github.com/tilecast/tilecast/internal/station/security"
)

// Options say how Decode reads.
type Options struct {
	// UPER says that the input is bare messages, not packets.
	UPER bool
	// Verify adds the verdict on each signature.
	Verify bool
	// PKI is a folder with the roots that Verify trusts; it may be empty.
	PKI string
}

// flushing is input that flushes the output before it waits, so that a file is
// written in blocks and a live stream at once.
type flushing struct {
	in  io.Reader
	out *bufio.Writer
}

func (f flushing) Read(b []byte) (int, error) {
	if err := f.out.Flush(); err != nil {
		return 0, err
	}
	return f.in.Read(b)
}

// Decode writes a line of JSON for each packet of in. A faulty packet has its
// line too; it is an error only if no packet at all was sound.
func Decode(out io.Writer, in io.Reader, options Options) (err error) {
	var inspector *security.Entity
	if options.Verify {
		if inspector, err = security.NewInspector(options.PKI); err != nil {
			return err
		}
	}
	buffered := bufio.NewWriterSize(out, 64<<10)
	defer func() { err = errors.Join(err, buffered.Flush()) }()
	lines := json.NewEncoder(buffered)
	sound, firstFault := false, ""
	for frame, err := range capture.Read(flushing{in, buffered}) {
		if err != nil {
			return err
		}
		if options.UPER && frame.Link != capture.Pasted {
			return errors.New("a capture holds whole packets: leave out --uper")
		}
		d := dissectFrame(frame, options.UPER, inspector)
		if sound = sound || d.Error == ""; firstFault == "" {
			firstFault = d.Error
		}
		if err := lines.Encode(d); err != nil {
			return err
		}
	}
	if !sound && firstFault != "" {
		return fmt.Errorf("no packet could be decoded: %s", firstFault)
	}
	return nil
}

func dissectFrame(frame capture.Frame, bare bool, inspector *security.Entity) (d Dissection) {
	switch packet, err := frame.GeoNetworking(); {
	case err != nil:
		d.Error = err.Error()
	case bare:
		d = Message(frame.Data)
		if inspector != nil {
			d.Signature = "unsigned"
		}
	default:
		d = Packet(packet, inspector)
		if d.Error == "" || d.BTP != nil || frame.Link != capture.Pasted {
			break
		}
		// Read as GeoNetworking, a message's version 2 says "secured".
		if m := Message(frame.Data); m.Message != nil || m.Note != "" {
			d = Dissection{Type: m.Type, Note: m.Note, Error: "this is a bare message, not a packet: add --uper"}
		}
	}
	d.Frame, d.Time = frame.Number, frame.Time
	return d
}

// maxMessageText is far above the largest DENM, even when it is indented.
const maxMessageText = 4 << 20

// Encode writes a line of UPER in hex for each message of in. A message is a JSON
// object on one line or several: JER, or a line of Decode. It stops at the first
// fault, so that output and input never fall out of step.
func Encode(out io.Writer, in io.Reader) (err error) {
	buffered := bufio.NewWriter(out)
	defer func() { err = errors.Join(err, buffered.Flush()) }()
	objects := objectReader{in: bufio.NewReader(textfile.NewReader(flushing{in, buffered})), line: 1}
	for {
		object, line, err := objects.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		var wire []byte
		if err == nil {
			wire, err = encode(object)
		}
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line += bytes.Count(object[:min(max(syntax.Offset-1, 0), int64(len(object)))], []byte("\n"))
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", line, err)
		}
		if _, err := buffered.Write(append(hex.AppendEncode(nil, wire), '\n')); err != nil {
			return err
		}
	}
}

func encode(object []byte) ([]byte, error) {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(object, &members); err != nil {
		return nil, err
	}
	if members["frame"] != nil && members["message"] != nil {
		object = members["message"]
		if members = nil; json.Unmarshal(object, &members) != nil {
			return nil, errors.New("message: expected an object")
		}
	}
	kind, err := kindOf(members)
	if err != nil {
		return nil, err
	}
	if object, err = fromRelease1(object, members["header"]); err != nil {
		return nil, err
	}
	message := kind.new()
	if err := message.UnmarshalJER(object); err != nil {
		return nil, err
	}
	wire, err := message.AppendUPER(nil)
	if err != nil {
		return nil, err
	}
	return wire, message.Decode(wire) // for its check of the header
}

// objectReader cuts JSON objects out of text, and counts lines. Objects may
// stand in an array, and between comment lines.
type objectReader struct {
	in   *bufio.Reader
	line int
}

func (r *objectReader) next() (object []byte, line int, err error) {
	depth, quoted, escaped, comment := 0, false, false, false
	for {
		if depth == 0 {
			line = r.line
		}
		c, err := r.in.ReadByte()
		if errors.Is(err, io.EOF) && depth > 0 {
			return nil, line, errors.New("the object that starts here is never closed")
		} else if err != nil {
			return nil, line, err
		}
		if c == '\n' {
			r.line++
		}
		if depth == 0 {
			comment = c == '#' || c == '/' || comment && c != '\n' && c != '\r'
			if comment || strings.IndexByte(" \t\r\n[],", c) >= 0 {
				continue
			}
			if c != '{' {
				return nil, line, fmt.Errorf("expected a JSON object, found %q", c)
			}
		}
		if object = append(object, c); len(object) > maxMessageText {
			return nil, line, fmt.Errorf("the object is longer than %d bytes", maxMessageText)
		}
		switch {
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = c != '"', c == '\\'
		case c == '"':
			quoted = true
		case c == '{':
			depth++
		case c == '}':
			if depth--; depth == 0 {
				return object, line, nil
			}
		}
	}
}
