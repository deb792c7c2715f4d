package link

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// ocbPort is a wireless interface outside the context of a BSS: 802.11p.
type ocbPort struct {
	*rawSocket
	config   ocbConfig
	wireless *nl80211
}

func openOCB(config ocbConfig) (port, error) {
	device, err := findInterface(config.name)
	if err != nil {
		return nil, err
	}
	wireless, err := dialNL80211(device.Index)
	if err != nil {
		return nil, err
	}
	p := &ocbPort{config: config, wireless: wireless}
	if err = p.tune(device); err == nil && config.monitor {
		p.rawSocket, err = p.listenThroughMonitor(Address(device.HardwareAddr))
	} else if err == nil {
		p.rawSocket, err = listenRaw(device, Address(device.HardwareAddr), ethernet)
	}
	if err != nil {
		wireless.conn.Close()
		return nil, err
	}
	return p, nil
}

func (p *ocbPort) wanted() tuning {
	return tuning{unix.NL80211_IFTYPE_OCB, p.config.megahertz, unix.NL80211_CHAN_WIDTH_10}
}

// tune leaves an interface alone that is on the channel already, so that a
// restart does not take it from another program.
func (p *ocbPort) tune(device *net.Interface) error {
	now, err := p.wireless.tuning()
	if errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("%s is not a wireless interface: `iw dev` lists those, and eth://%[1]s uses this one as it is", device.Name)
	} else if err != nil {
		return p.explain("read its mode", err)
	}
	if now != p.wanted() || !hasCarrier(device) {
		if err := p.join(device); err != nil {
			return err
		}
	}
	if p.config.power != nil {
		if err := p.wireless.setPower(*p.config.power); err != nil {
			return p.explain("set its transmit power", err)
		}
	}
	return awaitLinkWatch(device, func(s linkState) bool { return s.operational })
}

func (p *ocbPort) join(device *net.Interface) error {
	// Going down leaves any channel, and lets every driver change its mode.
	if err := setInterfaceUp(device.Index, false); err != nil {
		return p.explain("take it down", err)
	}
	if err := p.wireless.setOCBMode(); errors.Is(err, unix.EOPNOTSUPP) {
		if device.Flags&net.FlagUp != 0 {
			_ = setInterfaceUp(device.Index, true) // as it was found; the mode is the fault to report
		}
		return fmt.Errorf("the driver of %s has no OCB mode: use a card for which `iw phy` lists \"outside context of a BSS\", such as an ath9k", device.Name)
	} else if err != nil {
		return p.explain("set it to OCB mode", err)
	}
	if err := setInterfaceUp(device.Index, true); err != nil {
		return p.explain("bring it up", err)
	}
	// Or a state left from before would pass for the end of the join.
	if err := awaitLinkWatch(device, func(s linkState) bool { return !s.operational }); err != nil {
		return err
	}
	// nl80211_parse_chandef gives EINVAL for a channel that is unknown, disabled or not to be used at this width.
	if err := p.wireless.join(p.config.megahertz); errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("%s may not use %d MHz at a width of 10 MHz: the driver must list the channel (`iw phy`) and the regulatory domain must allow it (`iw reg get`); see docs/radio.md: %w",
			device.Name, p.config.megahertz, err)
	} else if err != nil {
		return p.explain("join the channel", err)
	}
	return nil
}

func (p *ocbPort) explain(step string, err error) error {
	advice := ""
	switch {
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.EACCES):
		advice = "; that needs CAP_NET_ADMIN: run as root, or `setcap cap_net_admin,cap_net_raw+ep` on the program"
	case errors.Is(err, unix.ERFKILL):
		advice = "; run `rfkill unblock wifi`"
	case errors.Is(err, unix.EBUSY):
		advice = "; stop NetworkManager or wpa_supplicant from using the card, and remove its other interfaces"
	}
	return fmt.Errorf("%s: cannot %s: %w%s", p.config.name, step, err, advice)
}

func (p *ocbPort) check() error {
	now, err := p.wireless.tuning()
	if err != nil {
		return p.explain("read its mode", err)
	}
	if now != p.wanted() || !hasCarrier(&net.Interface{Index: int(p.wireless.index)}) {
		return fmt.Errorf("%s was taken off %d MHz", p.config.name, p.config.megahertz)
	}
	return p.rawSocket.check()
}

func (p *ocbPort) survey() (Load, bool) { return p.wireless.survey(p.config.megahertz) }

func (p *ocbPort) close() error { return errors.Join(p.rawSocket.close(), p.wireless.conn.Close()) }
