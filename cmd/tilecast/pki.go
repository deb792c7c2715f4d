package main

import (
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/station/security"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

func init() {
	commands = append(commands, command{"pki", groupTools, "Make lab certificates for signing, and show any.", &pkiCommand{}})
}

// pkiFlags are those of every command that signs or verifies.
type pkiFlags struct {
	PKI           string        `group:"Signing" name:"pki" placeholder:"DIR" help:"Sign with the tickets in this folder, and trust its roots."`
	PKIPolicy     string        `group:"Signing" name:"pki-policy" placeholder:"POLICY" help:"What does not verify is dropped (strict, the default with --pki), counted (report) or not checked (off)."`
	PKIMaxCAMAge  time.Duration `group:"Signing" name:"pki-max-cam-age" default:"2s" help:"Refuse a CAM or CPM signed longer ago."`
	PKIMaxDENMAge time.Duration `group:"Signing" name:"pki-max-denm-age" default:"10m" help:"Refuse any other message signed longer ago."`
	PKICountries  []uint16      `group:"Signing" name:"pki-countries" placeholder:"M49" help:"Refuse a certificate that lists countries, but none of these."`
}

func (f pkiFlags) securityConfig() security.Config {
	return security.Config{
		Dir: f.PKI, Policy: security.Policy(f.PKIPolicy),
		MaxCAMAge: f.PKIMaxCAMAge, MaxDENMAge: f.PKIMaxDENMAge, Countries: f.PKICountries,
	}
}

type pkiCommand struct {
	Init  pkiInit  `cmd:"" help:"Make a root, an authority and a ticket."`
	Issue pkiIssue `cmd:"" help:"Make another ticket."`
	Show  pkiShow  `cmd:"" help:"Print certificates."`
}

type ticketFlags struct {
	Name     string        `help:"Name of the ticket's files; by default ticket, ticket-2 and so on."`
	Curve    string        `default:"nistP256" enum:"nistP256,brainpoolP256r1,brainpoolP384r1" help:"One of ${enum}."`
	Start    string        `placeholder:"TIME" help:"When the ticket becomes valid; by default now."`
	Validity time.Duration `default:"2160h" help:"How long it is valid."`
	Causes   []string      `placeholder:"CAUSE" help:"Allow only DENMs with these causes, by name or number."`
	Center   geo.Position  `and:"region" placeholder:"LAT,LON" help:"Confine it to a circle around here."`
	Radius   float64       `and:"region" placeholder:"METRES" help:"Radius of that circle, up to 65535."`
}

// issue prints the ticket that create makes of the flags.
func (f ticketFlags) issue(create func(security.TicketRequest, time.Time) (string, error)) (err error) {
	request := security.TicketRequest{Name: f.Name, Curve: f.Curve, Validity: f.Validity, Center: f.Center, Radius: f.Radius}
	if f.Start != "" {
		if request.Start, err = textfile.ParseTime(f.Start); err != nil {
			return fmt.Errorf("--start: %w", err)
		}
	}
	for _, name := range f.Causes {
		cause, err := its.ParseCause(name)
		if err != nil {
			return fmt.Errorf("--causes: %w", err)
		}
		request.Causes = append(request.Causes, cause)
	}
	path, err := create(request, time.Now())
	if err != nil {
		return err
	}
	return (&pkiShow{Paths: []string{path}}).Run()
}

type pkiInit struct {
	Dir    string      `arg:"" help:"Folder to make them in."`
	Ticket ticketFlags `embed:""`
}

func (c *pkiInit) Run() error {
	return c.Ticket.issue(func(request security.TicketRequest, now time.Time) (string, error) {
		return security.InitLab(c.Dir, request, now)
	})
}

type pkiIssue struct {
	Dir      string      `arg:"" help:"Folder that pki init made."`
	Out      string      `placeholder:"DIR" help:"Write it to this folder, with all that another station needs and no authority's key."`
	Roadside bool        `help:"Make it a roadside unit's, as an edge needs. One that joins such a ticket in its folder always is."`
	Ticket   ticketFlags `embed:""`
}

func (c *pkiIssue) Run() error {
	return c.Ticket.issue(func(request security.TicketRequest, now time.Time) (string, error) {
		request.Roadside = c.Roadside
		return security.IssueTicket(c.Dir, c.Out, request, now)
	})
}

type pkiShow struct {
	Paths []string `arg:"" name:"path" help:"Certificates in OER, as bytes or hex, or folders of them."`
	JSON  bool     `help:"Print a JSON line for each, with every field."`
}

func (c *pkiShow) Run() error {
	for _, path := range c.Paths {
		descriptions, err := security.Describe(path, time.Now())
		if err != nil {
			return err
		}
		for _, d := range descriptions {
			if c.JSON {
				err = json.NewEncoder(os.Stdout).Encode(d)
			} else {
				err = d.WriteText(os.Stdout)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
