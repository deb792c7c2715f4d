//go:build platform && linux

package radio

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/mdlayher/netlink"
	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/dcc"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/internal/station/link"
	"github.com/tilecast/tilecast/internal/station/router"
	"github.com/tilecast/tilecast/pkg/btp"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/test/testenv"
)

const capturePrefix = "capture: "

func inGuest() bool { return os.Getenv(roleVariable) == "guest" }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func shell(t *testing.T, script string) {
	t.Helper()
	if output, err := exec.Command("/bin/sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", script, err, output)
	}
}

// The module's regulatory test 5 allows 5,900 MHz; by default it is refused.
const plugRadios = "insmod /modules/*hwsim* radios=3 regtest=5"

func testInGuest(t *testing.T) {
	refused := func(url, want string) {
		t.Helper()
		if _, err := link.Open(url, link.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", url, err, want)
		} else {
			t.Log(err)
		}
	}
	refused("ocb://wlan0", "iw reg get")
	refused("ocb://wlan7", "wlan0, wlan1")
	refused("ocb://lo", "not a wireless interface")
	shell(t, "rmmod mac80211_hwsim; "+plugRadios+"; ip link set hwsim0 up")
	if answer := newNode(t, &syscall.Credential{Uid: 65534, Gid: 65534}).ask("ocb://wlan0 0 "); !strings.Contains(answer, "CAP_NET_ADMIN") {
		t.Errorf("without privilege: %s", answer)
	}
	air := must(packet.Listen(must(net.InterfaceByName("hwsim0")), packet.Raw, unix.ETH_P_ALL, nil))

	var warnings, unicasts atomic.Int32
	open := func(url string, config station.Config) (*link.Radio, *station.Station) {
		radio := must(link.Open(url, link.Options{}))
		config.Link, config.Position = radio, new(east(0))
		must(0, config.MIB.UnmarshalText([]byte("beacon-interval=400ms,beacon-jitter=100ms")))
		if config.Type == station.Roadside {
			config.MIB.BeaconInterval = 0
		}
		config.OnWarning = func(station.Warning) { warnings.Add(1) }
		config.OnPacket = func(in router.Indication) {
			if in.Packet.Common.Type == geonet.GUC {
				unicasts.Add(1)
			}
		}
		s := must(station.New(config))
		t.Cleanup(func() {
			if t.Failed() {
				counters := s.Counters()
				maps.DeleteFunc(counters, func(_ string, n uint64) bool { return n == 0 })
				t.Log(url, radio.State(), counters)
			}
			s.Close()
			radio.Close()
		})
		return radio, s
	}
	must(0, scan("wlan2", 5890))
	testenv.Eventually(t, "the scan is over", func() bool { return scan("wlan2", 5890) == nil })
	otherRadio, elsewhere := open("ocb://wlan2?channel=178&monitor=off", station.Config{ID: 3})
	carRadio, car := open("ocb://wlan1", station.Config{ID: 2, Type: station.PassengerCar})
	roadsideRadio, roadside := open("ocb://wlan0?channel=180&power=20", station.Config{ID: 1, Type: station.Roadside})

	// Sent once, straight after the join, to a car that has not heard of the sender.
	warn := func(number its.SequenceNumber) {
		m := den.NewDENM(east(0), its.NewCause(94, 0), geo.LessThan200m, time.Now(), 600)
		action := its.ActionId{OriginatingStationId: 1, SequenceNumber: number}
		den.Stamp(m, 1, action, time.Now(), 0)
		must(0, roadside.Send(den.Broadcast(action, must(m.AppendUPER(nil)), geo.NewCircle(east(0), 200))))
		testenv.Eventually(t, "the car is warned", func() bool { return warnings.Load() == int32(number) })
	}
	warn(1)

	testenv.Eventually(t, "the car is a neighbour", func() bool { return roadside.State().Neighbours == 1 })
	for class := range geonet.TrafficClass(4) {
		must(0, roadside.Send(router.Request{Type: geonet.GUC, Destination: car.Address(), BTP: btp.Header{DestinationPort: 4000}, TrafficClass: class, Payload: make([]byte, 1394)}))
		testenv.Eventually(t, "the unicast arrives", func() bool { return unicasts.Load() == int32(class)+1 })
	}
	if n := elsewhere.Counters()["gn_received"]; n > 0 {
		t.Errorf("%d packets were heard on another channel", n)
	}
	// The simulated driver surveys only where it has scanned, and says an eighth is busy.
	if load := otherRadio.Load(); load.Estimated || load.Observed == 0 || load.Busy != (load.Observed/8).Truncate(time.Millisecond) {
		t.Errorf("the survey: %+v", load)
	}
	if state := roadside.Congestion(); state.Algorithm != dcc.Adaptive || !state.Estimated {
		t.Errorf("without a survey: %+v", state)
	}
	fmt.Println(capturePrefix + base64.StdEncoding.EncodeToString(drain(air)))

	shell(t, "rmmod mac80211_hwsim")
	testenv.Eventually(t, "the radios are reported gone", func() bool { return !roadside.State().Radio.Up && !car.State().Radio.Up })
	shell(t, plugRadios)
	testenv.Eventually(t, "the radios are back", func() bool { return roadsideRadio.State().Up && carRadio.State().Up })
	warn(2)

	// The kernel's own data path understands ours, and ours it.
	otherRadio.Close()
	roadsideRadio.Close()
	plain, _ := open("ocb://wlan2?monitor=off", station.Config{ID: 4})
	testenv.Eventually(t, "both ways work without a monitor", func() bool {
		return plain.Counters()["received"] > 0 && car.State().Neighbours == 1
	})
	testenv.Eventually(t, "only the car's monitor is left", func() bool {
		return len(slices.DeleteFunc(must(net.Interfaces()), func(i net.Interface) bool { return !strings.HasPrefix(i.Name, "tilecast") })) == 1
	})
}

// scan has an interface listen on a frequency and then on another. It fails while
// a scan is under way.
func scan(name string, megahertz uint32) error {
	must(0, exec.Command("/bin/ip", "link", "set", name, "up").Run())
	conn := must(netlink.Dial(unix.NETLINK_GENERIC, nil))
	defer conn.Close()
	call := func(family uint16, command byte, flags netlink.HeaderFlags, attributes *netlink.AttributeEncoder) ([]netlink.Message, error) {
		header := netlink.Header{Type: netlink.HeaderType(family), Flags: netlink.Request | flags}
		return conn.Execute(netlink.Message{Header: header, Data: append([]byte{command, 1, 0, 0}, must(attributes.Encode())...)})
	}
	attributes := netlink.NewAttributeEncoder()
	attributes.String(unix.CTRL_ATTR_FAMILY_NAME, unix.NL80211_GENL_NAME)
	var family uint16
	for reply := must(netlink.NewAttributeDecoder(must(call(unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY, 0, attributes))[0].Data[4:])); reply.Next(); {
		if reply.Type() == unix.CTRL_ATTR_FAMILY_ID {
			family = reply.Uint16()
		}
	}
	attributes = netlink.NewAttributeEncoder()
	attributes.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(must(net.InterfaceByName(name)).Index))
	attributes.Nested(unix.NL80211_ATTR_SCAN_FREQUENCIES, func(list *netlink.AttributeEncoder) error {
		list.Uint32(1, megahertz)
		list.Uint32(2, megahertz+20)
		return nil
	})
	_, err := call(family, unix.NL80211_CMD_TRIGGER_SCAN, netlink.Acknowledge, attributes)
	return err
}

// drain returns what the monitor of all the radios has seen, as a pcap file.
func drain(air *packet.Conn) []byte {
	defer air.Close()
	var file bytes.Buffer
	pcap := pcapgo.NewWriter(&file)
	must(0, pcap.WriteFileHeader(4096, layers.LinkTypeIEEE80211Radio))
	must(0, must(air.SyscallConn()).Control(func(fd uintptr) {
		frame := make([]byte, 4096)
		for {
			n, _, err := unix.Recvfrom(int(fd), frame, unix.MSG_DONTWAIT)
			if err != nil {
				return
			}
			must(0, pcap.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, frame[:n]))
		}
	}))
	return file.Bytes()
}
