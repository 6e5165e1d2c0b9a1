package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"sync/atomic"

	"varco/shared/sandbox"
	"varco/shared/terminal"
)

const scimTarget = `targets:
  students:
    kind: scim
    settings:
      EPI_SQL_VIEW: v_epi_replica_utente_ldap
      EPI_DISABLE_MODE: disable
      SCIM_URL: %s
      SCIM_TOKEN: %s
      SCIM_INSECURE_PLAINTEXT: true
      SCIM_TIMEOUT: 60
      SCIM_GROUPS: "*"
      SCIM_GROUPS_SQL_VIEW: v_epi_replica_ldap_groups
      SCIM_GROUPS_SQL_WHERE: PERS_ID = @PERS_ID@
    attributes:
      - {name: userName, value: "@USER_ID@"}
      - {name: name.givenName, value: "@NOME@"}
      - {name: name.familyName, value: "@COGNOME@"}
      - {name: 'emails[type eq "work"].value', value: "@EMAIL_ATE@"}
`

// scim counts requests, which are what a service limits. Times would be those of the test server.
func (b *bench) scim(ctx context.Context) (rows []row, err error) {
	server, err := sandbox.StartSCIM(ctx, sandbox.SCIMOptions{})
	if err != nil {
		return nil, err
	}
	defer server.Close()
	base, err := url.Parse(server.Base("bench"))
	if err != nil {
		return nil, err
	}
	var reads, writes atomic.Int64
	counter := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		if r.SetURL(base); r.In.Method == http.MethodGet {
			reads.Add(1)
		} else {
			writes.Add(1)
		}
	}})
	defer counter.Close()

	c, err := b.newCampus(ctx, inGroups.of(b.size(1000)))
	if err != nil {
		return nil, err
	}
	defer c.close()
	settings, err := b.example.File("varco.yaml")
	if err != nil {
		return nil, err
	}
	head, _, _ := bytes.Cut(settings, []byte("targets:"))
	if err := os.WriteFile(c.settings, fmt.Appendf(head, scimTarget, counter.URL, server.Token), 0o600); err != nil {
		return nil, err
	}
	for _, step := range []struct {
		work     string
		commands [][]string
	}{
		{"", [][]string{{"check"}}},
		{"SCIM requests for each account, first load of " + terminal.Number(c.people) + " in 3 groups", [][]string{{"resync", "--all"}, {"run", "--until-idle"}}},
		{"The same, in a reconcile that finds them unchanged", [][]string{{"reconcile"}}}, // which exits with 1 if it does not
	} {
		for _, args := range step.commands {
			if _, err := c.command(ctx, args...); err != nil {
				return rows, err
			}
		}
		each := func(n *atomic.Int64) float64 { return float64(n.Swap(0)) / float64(c.people) }
		if figure := fmt.Sprintf("%.3g reads, %.3g writes", each(&reads), each(&writes)); step.work != "" {
			rows = append(rows, row{work: step.work, figure: figure})
		}
	}
	return rows, nil
}
