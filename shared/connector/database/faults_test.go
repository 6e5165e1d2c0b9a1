package database_test

import (
	"strings"
	"testing"

	"varco/shared/reconcile"
)

func TestArrayArrivesAsItIs(t *testing.T) {
	t.Parallel()
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, roles text[])`, head+"    attributes: [{name: roles, value: '@ROLES@', clear: true}]")
	c.gives(`INSERT INTO person (pers_id, roles) VALUES (1, '{b,a,b," c ","",NULL}'), (2, '{}'), (3, NULL)`,
		`(1,"{b,a,b,"" c "","""",NULL}")`, `(2,{})`, `(3,)`)
	c.gives(`UPDATE person SET roles = CASE pers_id WHEN 1 THEN '{}' WHEN 3 THEN '{{x,x},{y,NULL},{z,z}}'::text[] END`, `(1,{})`, `(2,)`, `(3,"{{x,x},{y,NULL},{z,z}}")`)
	c.expectSettled("diner")

	c.Configure(head + "    attributes: [{name: roles, value: '@ROLES@'}]")
	c.gives(`UPDATE person SET roles = CASE pers_id WHEN 3 THEN '{}'::text[] END`, `(1,{})`, `(2,)`, `(3,{})`)
}

func TestClearMeansTheSameForANewRowAndAnOldOne(t *testing.T) {
	t.Parallel()
	for column, cleared := range map[string]string{"int DEFAULT 18": "", "int NOT NULL DEFAULT 18": "18"} {
		c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, name text, age `+column+`)`, head+nameAndAge)
		c.gives(`INSERT INTO person VALUES (1, 'Anna', NULL), (2, 'Ugo', '30')`, "(1,Anna,"+cleared+")", "(2,Ugo,30)")
		c.expectSettled("diner")
		c.gives(`UPDATE person SET age = NULL`, "(1,Anna,"+cleared+")", "(2,Ugo,"+cleared+")")
		c.expectSettled("diner")
	}
}

func TestRowThatAPolicyRefusesFailsAloneAndALostRightFailsNobody(t *testing.T) {
	t.Parallel()
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, name text, age int)`, head+nameAndAge)
	role := c.loginAsNewRole()
	c.edit(`GRANT ALL ON diner TO ` + role + `; ALTER TABLE diner ENABLE ROW LEVEL SECURITY; CREATE POLICY adults ON diner USING (true) WITH CHECK (age >= 18)`)
	c.gives(`INSERT INTO person VALUES (1, 'Anna', '12'), (2, 'Ugo', '30')`, "(2,Ugo,30)")
	if left := c.Work().Targets[0]; left.Down() || !strings.Contains(c.Failures()["1"], "row-level security") {
		t.Fatalf("left: %+v; failures: %v", left, c.Failures())
	}

	c.edit(`REVOKE INSERT, UPDATE ON diner FROM ` + role)
	c.gives(`UPDATE person SET age = '31' WHERE pers_id = 2; INSERT INTO person VALUES (3, 'Eva', '40')`, "(2,Ugo,30)")
	if left := c.Work().Targets[0]; !left.Down() || left.Failed != 1 {
		t.Fatalf("left: %+v; failures: %v", left, c.Failures())
	}
	c.edit(`GRANT ALL ON diner TO ` + role)
	c.gives(``, "(2,Ugo,31)", "(3,Eva,40)")
}

func TestConstraintThatRefusesEverybodyIsTheTablesFault(t *testing.T) {
	t.Parallel()
	for constraint, cure := range map[string]string{
		"NOT NULL": "ALTER TABLE diner ALTER hall DROP NOT NULL",
		"CONSTRAINT known CHECK (hall IS NOT NULL)": "ALTER TABLE diner DROP CONSTRAINT known",
		"DEFAULT 1 REFERENCES hall":                 "INSERT INTO hall VALUES (1)",
	} {
		c := newCanteen(t, `CREATE TABLE hall (id int PRIMARY KEY); CREATE TABLE diner (id int PRIMARY KEY, name text, hall int `+constraint+`)`,
			head+"    attributes: [{name: name, value: '@NAME@'}, {name: hall, value: '@AGE@'}]")
		c.gives(`INSERT INTO person SELECT generate_series(1, 30)`)
		if left := c.Work().Targets[0]; !left.Down() || left.Failed > 0 {
			t.Fatalf("%s: %+v; failures: %v", constraint, left, c.Failures())
		}
		c.edit(cure)
		c.Settle()
		if rows := c.query(`SELECT id::text FROM diner`); len(rows) != 30 {
			t.Errorf("%s: there are %d rows", constraint, len(rows))
		}
	}
}

func TestValueThatDoesNotFitLetsNoLaterMistakePastTheBrake(t *testing.T) {
	t.Parallel()
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, name text, age int)`, head+"      EPI_BRAKE_LIMIT: 1"+nameAndAge)
	c.gives(`INSERT INTO person VALUES (1, 'Anna'), (2, 'Ugo')`, "(1,Anna,)", "(2,Ugo,)")
	c.gives(`UPDATE person SET age = 'old'`, "(1,Anna,)", "(2,Ugo,)")
	c.Unseen(`UPDATE person SET age = NULL, name = 'Same'`)
	_, err := c.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	c.Must(err)
	c.gives(``, "(1,Same,)", "(2,Ugo,)")
}

func TestRowThatCannotBeDeletedIsDisabled(t *testing.T) {
	t.Parallel()
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, state text); CREATE TABLE bill (diner int REFERENCES diner)`,
		head+"      EPI_DISABLE_MODE: delete\n    attributes: [{name: state, value: '@VARCO_STATE@'}]")
	c.gives(`INSERT INTO person VALUES (1), (2)`, "(1,active)", "(2,active)")
	c.edit(`INSERT INTO bill VALUES (1)`)
	c.gives(`DELETE FROM person`, "(1,deleted)")
	if reason := c.Failures()["1"]; !strings.Contains(reason, "foreign key") {
		t.Errorf("the failure is %q", reason)
	}
	c.edit(`DELETE FROM bill`)
	c.Must(c.Operator().Replay(t.Context(), c.Target, []string{"1"}))
	c.gives(``)
}

func TestRowThatAPolicyKeepsFromBeingDeletedIsDisabled(t *testing.T) {
	t.Parallel()
	const settings = "      EPI_DISABLE_MODE: delete\n    attributes: [{name: state, value: '@VARCO_STATE@'}]"
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, state text)`, head+settings)
	c.edit(`GRANT ALL ON diner TO ` + c.loginAsNewRole() + `; ALTER TABLE diner ENABLE ROW LEVEL SECURITY;
		CREATE POLICY everything ON diner USING (true); CREATE POLICY kept ON diner AS RESTRICTIVE FOR DELETE USING (false)`)
	c.Configure(head + "      DB_LOGIN: env:DB_LOGIN\n" + settings)
	c.gives(`INSERT INTO person VALUES (1)`, "(1,active)")
	c.gives(`DELETE FROM person`, "(1,deleted)")
	if !c.Work().Troubled() {
		t.Error("the deletion is taken for done")
	}
}

func TestTriggerThatQuotesARowGivesAwayNoStoredPassword(t *testing.T) {
	t.Parallel()
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, name text, pw text);
		CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'bad row %', NEW; END $$;
		CREATE TRIGGER refuse BEFORE UPDATE ON diner FOR EACH ROW EXECUTE FUNCTION refuse()`,
		head+"    attributes: [{name: name, value: '@NAME@'}, {name: pw, value: '@PASSWORD@', password: CLEARTEXT}]")
	c.gives(`INSERT INTO person (pers_id, name, password) VALUES (1, 'Anna', 'hunter2')`, "(1,Anna,hunter2)")
	c.gives(`UPDATE person SET name = 'Eva'`, "(1,Anna,hunter2)")
	if said := c.Stored() + c.Logged(); c.Failures()["1"] == "" || strings.Contains(said, "hunter2") {
		t.Errorf("no failure, or the password, is in:\n%s", said)
	}
}

func TestUnannouncedChangesOfATableAreHeldAndShownWithItsValues(t *testing.T) {
	t.Parallel()
	c := newCanteen(t, `CREATE TABLE diner (id int PRIMARY KEY, name text, age int)`, head+"      EPI_BRAKE_LIMIT: 1"+nameAndAge)
	c.gives(`INSERT INTO person VALUES (1, 'Anna', '20'), (2, 'Ugo', '30')`, "(1,Anna,20)", "(2,Ugo,30)")
	c.Unseen(`UPDATE person SET age = NULL`)
	_, err := c.Target.Reconciler.Run(t.Context(), reconcile.Options{})
	c.Must(err)
	c.gives(``, "(1,Anna,)", "(2,Ugo,30)")
	c.Expect(`SELECT differences FROM varco.preview`, `[{"kind":"cleared","name":"age","old":["30"]}]`)
}
