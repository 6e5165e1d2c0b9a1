# Students and staff, from two sources, into one Active Directory.
database: env:DATABASE_URL
secret_key: env:VARCO_SECRET_KEY
timezone: Europe/Rome

mail:
  url: env:MAIL_URL
  from: Campus accounts <accounts@campus.example>
  insecure_plaintext: true # only for a relay on this machine, such as the demo's

watch:
  - {table: student, type: STUDENT, key: person_id, subject: person_id}
  - {table: career, type: STUDENT, key: career_id, subject: person_id}
  - {table: course, type: STUDENT, key: course_id, subject: "SELECT DISTINCT person_id FROM career WHERE course_id = @COURSE_ID@"}
  - {table: employee, type: STAFF, key: staff_no, subject: staff_no}
  - {table: contract, type: STAFF, key: contract_id, subject: staff_no}
  - {table: teaching_post, type: STAFF, key: post_id, subject: staff_no}

targets:
  students:
    kind: ldap
    types: [STUDENT]
    settings:
      EPI_SQL_VIEW: v_student_account
      EPI_KEY_COLUMN: PERSON_ID
      EPI_LOGIN_COLUMN: LOGIN
      EPI_SEARCH_COLUMNS: LOGIN, TAX_CODE
      LDAP_ADAPTER: ad
      LDAP_PROVIDER_URL: env:LDAP_URL
      LDAP_TLS_CA: file:ca.pem
      LDAP_BASE_DN: env:LDAP_BASE_DN
      LDAP_ADMIN: env:LDAP_ADMIN
      LDAP_ADMIN_PWD: env:LDAP_ADMIN_PWD

      LDAP_USER_SEARCH_INFO: sAMAccountName=@LOGIN@
      LDAP_SUBCONTEXT_NAME: cn=@LOGIN@, ou=Students
      LDAP_USER_APPEND_INACTIVE: 1 # the first load includes blocked students
      LDAP_ENTRY_DISABLE_MODE: disable
      # Through 31 May, two years after the year of the block.
      LDAP_ENTRY_DISABLE_AFTER: make_date(extract(year FROM END_DATE)::integer + 2, 5, 31)

      LDAP_GROUPS_SQL_VIEW: v_affiliation_group
      LDAP_GROUPS_SQL_WHERE: TARGET = 'students' AND STATE = @VARCO_STATE@
      LDAP_GROUPS_SEARCH_1: ou=Groups[1]; (|(cn=student)(cn=member))
      LDAP_GROUPS_PROVISIONING: objectClass:group; cn:@NAME@
    attributes:
      - {name: sAMAccountName, value: "@LOGIN@"}
      - {name: userPrincipalName, value: "@LOGIN@@campus.example"}
      - {name: unicodePwd, value: "@PASSWORD@", password: AD}
      - {name: userAccountControl, value: "66048", event: insert} # later, Varco changes only the flag 0x2
      - {name: displayName, value: "@GIVEN_NAME@ @FAMILY_NAME@"}
      - {name: givenName, value: "@GIVEN_NAME@"}
      - {name: sn, value: "@FAMILY_NAME@"}
      - {name: serialNumber, value: "@TAX_CODE@"}
      - {name: mobile, value: "@MOBILE@", clear: true}
      - {name: employeeType, value: student}
      - {name: department, value: "@COURSE@"}
      - {name: division, value: "@FACULTY@"}
      - {name: title, value: "Year @COURSE_YEAR@"}
      - {name: physicalDeliveryOfficeName, value: "@SITE@"}

  staff:
    kind: ldap
    types: [STAFF]
    settings:
      EPI_SQL_VIEW: v_staff_account
      EPI_KEY_COLUMN: STAFF_NO
      EPI_LOGIN_COLUMN: LOGIN
      EPI_SEARCH_COLUMNS: LOGIN, TAX_CODE
      LDAP_ADAPTER: ad
      LDAP_PROVIDER_URL: env:LDAP_URL
      LDAP_TLS_CA: file:ca.pem
      LDAP_BASE_DN: env:LDAP_BASE_DN
      LDAP_ADMIN: env:LDAP_ADMIN
      LDAP_ADMIN_PWD: env:LDAP_ADMIN_PWD

      LDAP_USER_SEARCH_INFO: sAMAccountName=@LOGIN@
      LDAP_SUBCONTEXT_NAME: cn=@LOGIN@, ou=Staff
      LDAP_ENTRY_DISABLE_MODE: disable
      # Through the later of one year after leaving and 31 August of the next year.
      LDAP_ENTRY_DISABLE_AFTER: >-
        greatest((END_DATE + interval '1 year')::date,
                 make_date(extract(year FROM END_DATE)::integer + 1, 8, 31))

      LDAP_GROUPS_SQL_VIEW: v_affiliation_group
      LDAP_GROUPS_SQL_WHERE: TARGET = 'staff' AND STATE = @VARCO_STATE@
      LDAP_GROUPS_SEARCH_1: ou=Groups[1]; (|(cn=staff)(cn=member))
      LDAP_GROUPS_PROVISIONING: objectClass:group; cn:@NAME@
    attributes:
      - {name: sAMAccountName, value: "@LOGIN@"}
      - {name: userPrincipalName, value: "@LOGIN@@campus.example"}
      - {name: unicodePwd, value: "@PASSWORD@", password: AD}
      - {name: userAccountControl, value: "66048", event: insert} # later, Varco changes only the flag 0x2
      - {name: displayName, value: "@GIVEN_NAME@ @FAMILY_NAME@"}
      - {name: givenName, value: "@GIVEN_NAME@"}
      - {name: sn, value: "@FAMILY_NAME@"}
      - {name: serialNumber, value: "@TAX_CODE@"}
      - {name: mobile, value: "@MOBILE@", clear: true}
      - {name: employeeType, value: staff}
      - {name: title, value: "@ROLE@"}
    notices:
      - when: created
        to: "@GIVEN_NAME@ @FAMILY_NAME@ <@HOME_EMAIL@>"
        subject: Your campus account is ready
        body: |
          Dear @GIVEN_NAME@,

          Your login is @LOGIN@.
          Use the password that you chose at the personnel office.
