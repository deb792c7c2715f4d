package link

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestBadURLsSayWhatIsWrong(t *testing.T) {
	for url, want := range map[string]string{
		"wlan0":                               "want ocb://",
		"tcp://127.0.0.1:1":                   "want ocb://",
		"eth://":                              "want ocb://",
		"eth://veth0?channel=180":             `unknown option "channel"`,
		"ocb://wlan0?chanel=180":              "known are channel, power",
		"ocb://wlan0?channel=5900":            "172 to 184",
		"ocb://wlan0?channel=178&channel=180": "twice",
		"ocb://wlan0?power=100":               "0 to 33",
		"udp://127.0.0.1":                     "HOST:PORT",
		"udp://127.0.0.1:70000":               "1 to 65535",
		"udp://127.0.0.1:1?listen=9":          `listen "9"`,
		"udp://127.0.0.1:1?header=gn":         "ethernet or none",
		"udp://127.0.0.1:1?mac=ff:ff":         "unicast address",
	} {
		if _, err := parseURL(url); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", url, err, want)
		}
	}
}

func listenUDP(t *testing.T) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return conn
}

func TestUDP(t *testing.T) {
	const own, other, everyone, etherType = "\x02\x00\x00\x00\x00\x01", "\x02\x00\x00\x00\x00\x02", "\xff\xff\xff\xff\xff\xff", "\x89\x47"
	for _, c := range []struct {
		options, sent string
		answers       []string // only the last is for the station
	}{
		{"", everyone + own + etherType + "out", []string{
			"short", everyone + other + "\x08\x00ip", everyone + own + etherType + "echo", other + other + etherType + "theirs", own + other + etherType + "in",
		}},
		{"&header=none&listen=127.0.0.1:0", "out", []string{"in"}},
	} {
		peer := listenUDP(t)
		radio, err := Open(fmt.Sprintf("udp://%v?mac=02:00:00:00:00:01%s", peer.LocalAddr(), c.options), Options{})
		if err != nil {
			t.Fatal(err)
		}
		heard := make(chan Frame, len(c.answers))
		radio.Listen(func(f Frame) { heard <- f })
		if err := radio.Send(Frame{Destination: Broadcast, Payload: []byte("out")}); err != nil {
			t.Fatal(err)
		}
		datagram := make([]byte, 100)
		n, from, err := peer.ReadFromUDP(datagram)
		if err != nil || string(datagram[:n]) != c.sent {
			t.Fatalf("the peer got %q, %v", datagram[:n], err)
		}
		for _, answer := range c.answers {
			if _, err := peer.WriteToUDP([]byte(answer), from); err != nil {
				t.Fatal(err)
			}
		}
		if f := <-heard; string(f.Payload) != "in" {
			t.Errorf("heard %q", f.Payload)
		}
		counters := radio.Counters()
		if dropped := counters["drop_not_geonetworking"] + counters["drop_own_frame"] + counters["drop_for_other_station"]; int(dropped) != len(c.answers)-1 {
			t.Errorf("counters %v", counters)
		}
		if load := radio.Load(); load.Wireless || !load.Estimated || load.Busy < 2*Airtime(2) {
			t.Errorf("load %+v", load)
		}
		radio.Close()
		if err := radio.Send(Frame{}); !errors.Is(err, ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
}

func TestRadioThatGoesAwayIsReopened(t *testing.T) {
	config := udpConfig{peer: listenUDP(t).LocalAddr().String(), own: RandomAddress()}
	var unplugged atomic.Bool
	states := make(chan State, 2)
	radio, err := start("test", func() (port, error) {
		if unplugged.Load() {
			return nil, syscall.ENODEV
		}
		return openUDP(config)
	}, Options{OnState: func(s State) { states <- s }})
	if err != nil {
		t.Fatal(err)
	}
	defer radio.Close()

	unplugged.Store(true)
	p, _ := radio.current()
	_ = p.close()
	if s := <-states; s.Up || s.Err == nil {
		t.Fatalf("state %+v", s)
	}
	testenv.Eventually(t, "the state names the present fault", func() bool { return errors.Is(radio.State().Err, syscall.ENODEV) })
	if err := radio.Send(Frame{}); !errors.Is(err, ErrDown) {
		t.Errorf("while down: %v", err)
	}
	unplugged.Store(false)
	if s := <-states; !s.Up || radio.Send(Frame{}) != nil || radio.Counters()["outages"] != 1 {
		t.Errorf("state %+v, counters %v", s, radio.Counters())
	}
}

// smallDisk is full after room bytes.
type smallDisk struct {
	bytes.Buffer
	room int
}

func (d *smallDisk) Write(b []byte) (int, error) {
	if d.Len()+len(b) > d.room {
		return 0, syscall.ENOSPC
	}
	return d.Buffer.Write(b)
}

func TestRecorder(t *testing.T) {
	c, _, antennas, heard := line(MediumConfig{}, 0, 10)
	disk := &smallDisk{room: 800}
	recorder, err := NewRecorder(antennas[0], disk, c, nil)
	if err != nil {
		t.Fatal(err)
	}
	recorder.Listen(nil)
	for mark, from := range []Link{recorder, antennas[1], recorder} {
		send(t, from, Broadcast, 0, byte(mark))
		c.Advance(time.Second)
	}
	if n := recorder.Counters(); len(heard[1]) != 2 || n["recorded"] != 2 || n["drop_unrecorded"] != 1 {
		t.Errorf("a full disk must not stop the radio: heard %v, counters %v", heard[1], n)
	}
	file, err := pcapgo.NewReader(disk)
	if err != nil {
		t.Fatal(err)
	}
	for i, antenna := range antennas {
		data, info, _ := file.ReadPacketData()
		if f, err := parseEthernet(data); err != nil || f.Source != antenna.Address() || f.Payload[0] != byte(i) || info.Timestamp.Unix() != int64(i) {
			t.Errorf("frame %d: %+v at %v, %v", i, f, info.Timestamp, err)
		}
	}
}

func TestRecorderWithoutRadio(t *testing.T) {
	var file bytes.Buffer
	recorder, err := NewRecorder(nil, &file, clock.System{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if send(t, recorder, Broadcast, 0, 1); file.Len() != 24+16+14+300 || !StateOf(recorder).Up {
		t.Errorf("%d bytes", file.Len())
	}
}
