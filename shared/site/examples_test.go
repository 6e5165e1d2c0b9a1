package site_test

import (
	"strings"
	"testing"

	"varco/infra/examples"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

// Only this package may use Samba for the core's tests: a machine runs one at a
// time, and a test binary keeps it until it ends.
func TestMain(m *testing.M) { sandboxtest.Main(m) }

// onBothServers runs test on OpenLDAP and on Active Directory.
func onBothServers(t *testing.T, test func(*testing.T, *sandbox.Directory)) {
	t.Helper()
	t.Parallel()
	t.Run("OpenLDAP", func(t *testing.T) {
		t.Parallel()
		test(t, sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{PPolicy: true}))
	})
	t.Run("AD", func(t *testing.T) {
		t.Parallel()
		test(t, sandboxtest.Samba(t))
	})
}

// openExample installs an example with nobody in it, on 1 October 2039. A nil directory is an OpenLDAP that suits it.
func openExample(t *testing.T, name, settingsFile string, directory *sandbox.Directory) *sitetest.Site {
	t.Helper()
	example, err := examples.Load(name)
	if err != nil {
		t.Fatal(err)
	}
	settings, err := example.File(settingsFile)
	if err != nil {
		t.Fatal(err)
	}
	database := sandboxtest.Database(t)
	if err := example.Install(t.Context(), database, 0, 1); err != nil {
		t.Fatal(err)
	}
	if directory == nil {
		directory = sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{PPolicy: true, Schemas: example.Schemas})
	}
	mailbox, err := sandbox.StartMailbox()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = mailbox.Close() })
	s := sitetest.New(t, sitetest.Options{
		Settings: string(settings), Database: database, Directory: directory, Containers: example.Containers, Env: map[string]string{"MAIL_URL": mailbox.URL},
	})
	s.Must(s.Check(t.Context(), s.Targets).Err())
	s.At("2039-10-01 12:00")
	return s
}

func expectPlace(s *sitetest.Site, filter, container string) {
	s.T.Helper()
	if dn := s.Entry(filter).DN; !strings.HasSuffix(strings.ToLower(dn), strings.ToLower(s.DN(container))) {
		s.T.Fatalf("%s is at %s, want it in %s", filter, dn, container)
	}
}

func TestUniversityStudentJoinsChangesLeavesAndReturns(t *testing.T) {
	onBothServers(t, func(t *testing.T, directory *sandbox.Directory) {
		s := openExample(t, "university", map[bool]string{false: "varco.yaml", true: "varco-ad.yaml"}[directory.AD], directory)
		const noemi = "(uid=ndallaglio)"
		s.Change(`INSERT INTO p01_anaper (pers_id, nome, cognome) VALUES (1, 'Noemi', 'Dall''Aglio');
			INSERT INTO p18_user (pers_id, user_id, password) VALUES (1, 'ndallaglio', 'Benvenuto-42');
			INSERT INTO p01_stu (pers_id, cds_id, matricola) VALUES (1, 1, '900001')`)
		s.ExpectLogin(noemi, true)
		s.ExpectGroups(noemi, "CDS_INF", "FAC_SCI", "WiFi")

		s.Change(`UPDATE p01_anaper SET cognome = 'Farò'`)
		s.Entry("(&(sn=Farò)(employeeType=ACTIVE))")

		s.Change(`UPDATE p01_stu SET sta_stu_cod = 'X', mot_stastu_cod = 'TIT', data_chiusura = '2039-09-30'`)
		s.Reach("2040-03-28 23:59")
		s.ExpectLogin("(employeeType=GRADUATE)", true)
		s.ExpectGroups(noemi, "WiFi")

		s.Reach("2040-03-29 00:00")
		s.ExpectLogin(noemi, false)
		s.ExpectGroups(noemi)
		expectPlace(s, noemi, "ou=Disabilitati")
		s.ExpectSettled()

		s.Change(`INSERT INTO p01_stu (pers_id, cds_id, matricola) VALUES (1, 12, '900002')`)
		s.ExpectLogin(noemi, true)
		s.ExpectGroups(noemi, "CDS_STA", "FAC_ECO", "WiFi")
		expectPlace(s, noemi, "ou=Studenti")
		s.ExpectSettled()
	})
}

func TestCampusDoctoralStudentHasTwoAccountsWithLivesOfTheirOwn(t *testing.T) {
	t.Parallel()
	s := openExample(t, "campus-ad", "varco.yaml", sandboxtest.Samba(t))
	// The two sources happen to give him the same number.
	const student, staff = "(sAMAccountName=s7001)", "(sAMAccountName=7001)"
	s.Change(`INSERT INTO student VALUES (7001, 'Ettore', 'D''Alò', 'DLATTR99A01X000X', NULL, 'Benvenuto-42');
		INSERT INTO employee (staff_no, given_name, family_name, tax_code, mobile, password) SELECT * FROM student;
		INSERT INTO career (person_id, course_id, status) VALUES (7001, 6, 'applied')`)
	s.ExpectCount("(objectClass=user)", 0)
	s.Change(`UPDATE career SET status = 'enrolled'; INSERT INTO contract (staff_no, role, ends_on) VALUES (7001, 'Fellow', 'infinity')`)
	s.ExpectGroups(student, "member", "student")
	s.ExpectGroups(staff, "member", "staff")

	s.Change(`UPDATE career SET course_year = 2`)
	s.Entry("(&" + student + "(title=Year 2))")

	s.Change(`UPDATE career SET status = 'suspended', blocked_on = '2039-09-15'; UPDATE contract SET ends_on = '2039-09-15'`)
	s.ExpectGroups(student, "member")
	s.ExpectGroups(staff, "member")
	s.Reach("2040-09-15 23:59") // a year is later than 31 August
	s.ExpectLogin(staff, true)
	s.Reach("2040-09-16 00:00")
	s.ExpectLogin(staff, false)
	s.ExpectGroups(staff)
	s.Reach("2041-05-31 23:59")
	s.ExpectLogin(student, true)
	s.Reach("2041-06-01 00:00")
	s.ExpectLogin(student, false)
	s.ExpectSettled()

	s.Change(`UPDATE career SET status = 'enrolled', blocked_on = NULL`)
	s.ExpectLogin(student, true)
	s.ExpectGroups(student, "member", "student")
	s.ExpectLogin(staff, false)

	s.Change(`INSERT INTO teaching_post (staff_no, course_id, ends_on) VALUES (7001, 6, '2042-02-28')`)
	s.Reach("2043-08-31 23:59") // 31 August is later than a year
	s.ExpectLogin(staff, true)
	s.Reach("2043-09-01 00:00")
	s.ExpectLogin(staff, false)
	s.ExpectSettled()
}

func TestRegistryIdentityKeepsItsEntryFromRegistrationToReturn(t *testing.T) {
	t.Parallel()
	s := openExample(t, "registry", "varco.yaml", nil)
	const noe = "(schacPersonalUniqueID=urn:schac:personalUniqueID:it:CF:DLANOE05A01X000X)"
	s.Change(`SELECT register('DLANOE05A01X000X', 'Noè', 'D''Alò')`)
	s.ExpectLogin(noe, false)
	first := s.Entry(noe)
	s.Change(`SELECT activate(activation_code, 'Benvenuto-42') FROM account`)
	s.ExpectLogin(noe, true)

	s.Change(`SELECT enrol(external_id, 'Informatica') FROM identity`)
	same := "(entryUUID=" + first.GetAttributeValue("entryUUID") + ")(employeeNumber=" + first.GetAttributeValue("employeeNumber") + ")"
	s.ExpectLogin("(&"+same+"(uid=n.dalo@ateneo.example)(eduPersonAffiliation=student))", true)

	s.Change(`UPDATE career SET status = 'graduated', ended_on = '2039-09-30'`)
	s.Reach("2039-12-29 23:59")
	s.ExpectLogin("(&(eduPersonAffiliation=alum)(schacExpiryDate=20391229230000Z))", true)
	s.Reach("2039-12-30 00:00")
	s.ExpectLogin(noe, false)
	s.ExpectSettled()

	s.Change(`SELECT enrol(external_id, 'Statistica') FROM identity`)
	s.ExpectLogin("(&"+same+"(eduPersonAffiliation=student)(!(schacExpiryDate=*)))", true)
	s.ExpectSettled()
}

func TestInstituteAccountIsDeletedWithItsContractAndReturnsOnRenewal(t *testing.T) {
	t.Parallel()
	s := openExample(t, "institute", "varco.yaml", nil)
	const irene = "(uid=irene.dallaglio)"
	s.Change(`INSERT INTO person (person_id, given_name, family_name, password) VALUES (1, 'Irène', 'Dall''Aglio', 'La-prima-41')`)
	s.ExpectCount(irene, 0)
	s.Change(`INSERT INTO contract (person_id, kind, ends_on) VALUES (1, 'visitor', '2039-10-30')`)
	s.ExpectLogin("(&"+irene+"(employeeType=visitor)(shadowLastChange=*))", false)
	s.Change(`UPDATE person SET password = 'Benvenuto-42'`)
	s.ExpectLogin(irene, true)

	s.Change(`UPDATE person SET blocked = true`)
	s.ExpectCount(irene, 0)
	s.Change(`UPDATE person SET blocked = false`)
	s.Reach("2039-10-30 23:59") // the day of 25 hours
	s.ExpectLogin(irene, true)
	s.Reach("2039-10-31 00:00")
	s.ExpectCount(irene, 0)
	s.ExpectSettled()

	s.Change(`INSERT INTO contract (person_id, kind) VALUES (1, 'researcher')`)
	s.ExpectLogin("(&"+irene+"(employeeType=researcher))", true)
	s.ExpectSettled()
}
